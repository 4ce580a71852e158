package sim

import (
	"context"
	"math/rand/v2"
	"net/http"
	"time"

	"github.com/politely-go/politely/internal/request"
)

type numberKey struct{}

// Numbered returns req as number i of a run that is the same each time in virtual time. Its jitter
// follows from the number and the clock, and [InOrder] knows its place.
func Numbered(req *http.Request, i int) *http.Request {
	dice := rand.New(rand.NewPCG(uint64(time.Now().UnixNano()), uint64(i)))
	ctx := request.WithControls(req.Context(), func(c *request.Controls) { c.Dice = dice })
	return req.WithContext(context.WithValue(ctx, numberKey{}, i))
}

// InOrder returns a transport on which [Numbered] requests that leave at one instant reach server by
// their numbers, a nanosecond apart. Otherwise the scheduler decides which of them draws which latency.
func InOrder(server http.RoundTripper) http.RoundTripper { return inOrder{server} }

type inOrder struct{ server http.RoundTripper }

func (o inOrder) RoundTrip(req *http.Request) (*http.Response, error) {
	i, _ := req.Context().Value(numberKey{}).(int)
	time.Sleep(time.Duration(i))
	return o.server.RoundTrip(req)
}

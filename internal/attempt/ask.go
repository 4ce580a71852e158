package attempt

import (
	"context"
	"errors"
	"net/http"

	"github.com/politely-go/politely/internal/declared"
	"github.com/politely-go/politely/internal/pacer"
	"github.com/politely-go/politely/internal/queue"
	"github.com/politely-go/politely/internal/request"
)

// Locate reads req without sending it, and calls f with it and its pacer.
func (l *Loop) Locate(req *http.Request, f func(*request.Request, *queue.Waiter, *pacer.Pacer)) error {
	var (
		r request.Request
		w queue.Waiter
	)
	if err := l.read(req, &r, &w); err != nil {
		return err
	}
	p := l.pacerOf(&r)
	defer p.Done()
	f(&r, &w, p)
	return nil
}

// Forget drops the pauses of a site, and what was learned of it. name is the site's, or a URL of it.
func (l *Loop) Forget(ctx context.Context, name string) error {
	site, name := l.Requests.Sets.Named(name)
	if name == "" {
		return errors.New(`politely: Forget needs an origin with a scheme and a host, such as "https://api.example.com"`)
	}
	if err := Interruption(ctx); err != nil {
		return err
	}
	// A store may have the site's budgets although this process has not met it.
	defer l.Pacers.Create(site.Pacer(declared.PerOrigin, new(declared.Caller).Owner(declared.PerOrigin)), name).Done()
	return l.Pacers.Forget(ctx, name)
}

package interop_test

import (
	"os"
	"os/exec"
	"strings"
	"testing"

	"github.com/politely-go/politely/internal/slow"
)

// program returns a command for another program, which the slow tier must have on its PATH. No
// proxy of the user's comes between it and loopback.
func program(t *testing.T, name string, args ...string) *exec.Cmd {
	t.Helper()
	slow.Only(t)
	cmd := exec.CommandContext(t.Context(), name, args...)
	if cmd.Err != nil {
		t.Fatalf("%v; .ci/run installs it", cmd.Err)
	}
	cmd.Env = append(os.Environ(), "no_proxy=127.0.0.1", "NO_PROXY=127.0.0.1")
	return cmd
}

// output runs cmd, which must succeed.
func output(t *testing.T, cmd *exec.Cmd) (stdout, stderr string) {
	t.Helper()
	var out, errOut strings.Builder
	cmd.Stdout, cmd.Stderr = &out, &errOut
	if err := cmd.Run(); err != nil {
		t.Fatalf("%v: %v\n%s", cmd, err, &errOut)
	}
	return out.String(), errOut.String()
}

// Package release gives tests the source of an earlier release, from the history of the repository.
package release

import (
	"bytes"
	"os/exec"
	"path/filepath"
	"strings"
	"testing"
)

// The commits that were released, by the format of the value that they store.
const (
	Format1 = "9dc7415"
	Format2 = "869ab7c"
)

// Root returns the top of the working tree. It skips the test outside a repository.
func Root(tb testing.TB) string {
	tb.Helper()
	out, err := exec.CommandContext(tb.Context(), "git", "rev-parse", "--show-toplevel").Output()
	if err != nil {
		tb.Skipf("this needs the repository's history: %v", err)
	}
	return strings.TrimSpace(string(out))
}

// Checkout returns a temporary folder with the source of a commit. It skips the test if the history
// lacks that, as a shallow clone does.
func Checkout(tb testing.TB, commit string) string {
	tb.Helper()
	archive, err := exec.CommandContext(tb.Context(), "git", "-C", Root(tb), "archive", commit).Output()
	if err != nil {
		tb.Skipf("this needs commit %s: %v", commit, err)
	}
	dir := tb.TempDir()
	tar := exec.CommandContext(tb.Context(), "tar", "-x", "-C", dir)
	tar.Stdin = bytes.NewReader(archive)
	if out, err := tar.CombinedOutput(); err != nil {
		tb.Fatalf("unpack commit %s: %v\n%s", commit, err, out)
	}
	return dir
}

// TestBinary builds the tests of a package in the source at dir, and returns the path of the program.
func TestBinary(tb testing.TB, dir, pkg string) string {
	tb.Helper()
	binary := filepath.Join(tb.TempDir(), "release.test")
	// Without the folder's name in it, the build is cached for the next run.
	build := exec.CommandContext(tb.Context(), "go", "test", "-trimpath", "-c", "-o", binary, pkg)
	build.Dir = dir
	if out, err := build.CombinedOutput(); err != nil {
		tb.Fatalf("build %s: %v\n%s", pkg, err, out)
	}
	return binary
}

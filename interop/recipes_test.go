package interop_test

import (
	"errors"
	"io/fs"
	"os"
	"path"
	"strings"
	"testing"
)

// The root package tests that the code which the manual shows is that of these files.
func TestManualListsEveryRecipe(t *testing.T) {
	page, err := os.ReadFile("../docs/recipes.md")
	files, filesErr := fs.Glob(os.DirFS("."), "*.go")
	sdks, sdksErr := fs.Glob(os.DirFS("."), "sdk/*.go")
	if err := errors.Join(err, filesErr, sdksErr); err != nil {
		t.Fatal(err)
	}
	for _, file := range append(files, sdks...) {
		if path.Base(file) == "doc.go" || strings.HasSuffix(file, "_test.go") {
			continue
		}
		if !strings.Contains(string(page), "](../interop/"+file+")") {
			t.Errorf("the page does not link to %s", file)
		}
	}
}

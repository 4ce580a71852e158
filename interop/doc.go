// Package interop tests politely under the HTTP libraries that people already use. Each of its
// files is a recipe of docs/recipes.md, and is meant to be copied, not imported.
package interop

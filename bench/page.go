package main

import (
	"errors"
	"fmt"
	"os"
	"path/filepath"
	"slices"
	"strconv"
	"strings"

	"github.com/politely-go/politely/bench/internal/clients"
)

// publish rewrites the page and the chart in dir, and the table of the README above it.
func (r report) publish(dir string) error {
	charted := r.rows[slices.IndexFunc(r.rows, func(r row) bool { return r.group == blocking })]
	return errors.Join(
		rewriteFile(filepath.Join(dir, "benchmarks.md"), r.sections()),
		os.WriteFile(filepath.Join(dir, "requests.svg"), []byte(chart(charted, r.clients)), 0o644),
		r.publishHeadline(filepath.Join(dir, "..", "README.md")),
	)
}

// publishHeadline leaves alone a README that does not ask for the table, since -docs may name any folder.
func (r report) publishHeadline(path string) error {
	err := rewriteFile(path, map[string]string{"headline": r.headline()})
	if errors.Is(err, os.ErrNotExist) || errors.Is(err, errNoSection) {
		return nil
	}
	return err
}

// sections returns the text of each marked section of the page.
func (r report) sections() map[string]string {
	sections := map[string]string{"survey": r.surveyTable(), "setting": r.setting()}
	for _, rows := range r.groups() {
		name := rows[0].group.section()
		if sections[name] != "" {
			sections[name] += "\n"
		}
		sections[name] += r.table(rows)
	}
	return sections
}

func rewriteFile(path string, sections map[string]string) error {
	old, err := os.ReadFile(path)
	if err != nil {
		return err
	}
	page, err := rewrite(string(old), sections)
	if err != nil {
		return fmt.Errorf("%s: %w", path, err)
	}
	return os.WriteFile(path, []byte(page), 0o644)
}

var errNoSection = errors.New("no section")

// rewrite returns page with new text in the marked sections.
func rewrite(page string, sections map[string]string) (string, error) {
	for name, text := range sections {
		opening, closing := "<!-- bench:"+name+" -->\n", "<!-- /bench:"+name+" -->"
		before, rest, _ := strings.Cut(page, opening)
		_, after, found := strings.Cut(rest, closing)
		if !found {
			return "", fmt.Errorf("%w between %q and %q", errNoSection, opening, closing)
		}
		page = before + opening + "\n" + text + "\n" + closing + after
	}
	return page, nil
}

func (r report) surveyTable() string {
	peers := r.names()[1:]
	var text strings.Builder
	text.WriteString(tableHead(append([]string{"Family", clients.Ours, "Our floor"}, peers...)...))
	for _, f := range r.families {
		cells := []string{f.Name, f.cell(clients.Ours), f.verdict()}
		for _, name := range peers {
			cells = append(cells, f.cell(name))
		}
		text.WriteString(tableLine(cells...))
	}
	fmt.Fprintf(&text, "\nEach family has %d worlds, of seeds %v.\n", r.seeds.Len(), r.seeds)
	text.WriteString("The hand-set client is told only limits on the rate of requests.\n")
	for _, f := range r.families {
		if name, ran := f.adaptive(); ran {
			fmt.Fprintf(&text, "In %s, %s gets %s.\n", f.Name, name, f.cell(name))
		}
	}
	return text.String()
}

// headline is the survey in short, beside the commonest peer.
func (r report) headline() string {
	peer := r.clients[1].Name
	var text, apps strings.Builder
	text.WriteString(tableHead("Servers", "Refusals per 100", "Pace", "Jobs that lose requests", peer+": refusals", "Its jobs that lose"))
	for _, f := range r.families {
		ours, theirs := f.figures[clients.Ours], f.figures[peer]
		if f.Floor.App {
			fmt.Fprintf(&apps, "\n%s: of the calls that a plain client gets through, %.2f%% fail or come a second later, and %.1f%% in the worst world. "+
				"With %s, %.2f%% and %.1f%% do.\n", f.About, ours.Harm, ours.WorstHarm, peer, theirs.Harm, theirs.WorstHarm)
			continue
		}
		losing := func(n int) string { return fmt.Sprintf("%d of %d", n, r.seeds.Len()) }
		text.WriteString(tableLine(f.About, fmt.Sprintf("%.2f", ours.Refusals), fmt.Sprintf("%.1f%%", ours.Pace), losing(ours.Losing),
			fmt.Sprintf("%.0f", theirs.Refusals), losing(theirs.Losing)))
	}
	return text.String() + apps.String()
}

func (r report) table(rows []row) string {
	var text strings.Builder
	text.WriteString(tableHead(append([]string{"Server", "Requests"}, r.names()...)...))
	for _, row := range rows {
		cells := []string{row.name, strconv.Itoa(row.requests)}
		for _, name := range r.names() {
			cells = append(cells, mean(row.scores(name)).String())
		}
		text.WriteString(tableLine(cells...))
	}
	text.WriteString("\n")
	for _, v := range r.verdicts(rows) {
		fmt.Fprintln(&text, v)
	}
	return text.String()
}

func (r report) names() []string {
	names := make([]string, len(r.clients))
	for i, c := range r.clients {
		names[i] = c.Name
	}
	return names
}

func tableHead(cells ...string) string {
	return tableLine(cells...) + strings.Repeat("|---", len(cells)) + "|\n"
}

func tableLine(cells ...string) string { return "| " + strings.Join(cells, " | ") + " |\n" }

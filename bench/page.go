package main

import (
	"fmt"
	"os"
	"os/exec"
	"regexp"
	"runtime"
	"runtime/debug"
	"slices"
	"strconv"
	"strings"
	"time"
)

// rewrite returns page with new text in each marked section: one for each group of rows, one
// for the summary and one for the rows that we lose.
func (r report) rewrite(page string) (string, error) {
	sections := map[string]string{"summary": r.summary(), "losses": r.losses()}
	for _, row := range r.rows {
		if _, done := sections[row.group]; !done {
			sections[row.group] = r.table(row.group)
		}
	}
	for name, text := range sections {
		opening, closing := "<!-- bench:"+name+" -->\n", "<!-- /bench:"+name+" -->"
		before, rest, _ := strings.Cut(page, opening)
		_, after, found := strings.Cut(rest, closing)
		if !found {
			return "", fmt.Errorf("no section between %q and %q", opening, closing)
		}
		page = before + opening + "\n" + text + "\n" + closing + after
	}
	return page, nil
}

func (r report) table(group string) string {
	header := []string{"Server", "Requests"}
	for _, c := range r.clients {
		header = append(header, c.name)
	}
	var text strings.Builder
	text.WriteString(tableHead(append(header, "Our worst", "Target")...))
	for _, row := range r.rows {
		if row.group != group {
			continue
		}
		cells := []string{row.name, strconv.Itoa(row.requests)}
		for _, c := range r.clients {
			cells = append(cells, mean(row.scores(c.name)).String())
		}
		cells = append(cells, worst(row.scores(ours)).String(), fmt.Sprintf("%v %s", row.target, row.verdict()))
		text.WriteString(tableLine(cells...))
	}
	return text.String()
}

func (r report) losses() string {
	var text strings.Builder
	text.WriteString(tableHead("Row", ours, "Better in a figure"))
	for _, row := range r.rows {
		var better []string
		for _, c := range row.winners(r.clients) {
			better = append(better, fmt.Sprintf("%s %v", c.name, mean(row.scores(c.name))))
		}
		if len(better) > 0 {
			text.WriteString(tableLine(row.group+": "+row.name, mean(row.scores(ours)).String(), strings.Join(better, "; ")))
		}
	}
	return text.String()
}

func tableHead(cells ...string) string {
	return tableLine(cells...) + strings.Repeat("|---", len(cells)) + "|\n"
}

func tableLine(cells ...string) string { return "| " + strings.Join(cells, " | ") + " |\n" }

func (r report) summary() string {
	met := 0
	for _, row := range r.rows {
		if row.target.metBy(row.scores(ours)) {
			met++
		}
	}
	return fmt.Sprintf("politely meets its target in %d of %d rows, with %d runs of each.\n\n", met, len(r.rows), r.runs) +
		fmt.Sprintf("Measured on %s with %s, on %s/%s with %d cores of %s.\n",
			time.Now().Format(time.DateOnly), runtime.Version(), runtime.GOOS, runtime.GOARCH, runtime.NumCPU(), processor()) +
		fmt.Sprintf("Versions: %s.\n", strings.Join(append(moduleVersions(), nginxVersion()), ", "))
}

func processor() string {
	info, _ := os.ReadFile("/proc/cpuinfo") // only Linux has it
	if m := regexp.MustCompile(`model name\s*: (.+)`).FindSubmatch(info); m != nil {
		return string(m[1])
	}
	return "an unknown processor"
}

// moduleVersions lists the peers and limiters that are linked in.
func moduleVersions() []string {
	info, ok := debug.ReadBuildInfo()
	if !ok {
		return nil
	}
	names := []string{"go-retryablehttp", "failsafe-go", "x/time", "httprate", "throttled", "ulule/limiter"}
	var versions []string
	for _, name := range names {
		if i := slices.IndexFunc(info.Deps, func(m *debug.Module) bool { return strings.Contains(m.Path, name) }); i >= 0 {
			versions = append(versions, name+" "+info.Deps[i].Version)
		}
	}
	return versions
}

func nginxVersion() string {
	path, err := findNginx()
	if err != nil {
		return "no nginx, so its rows are left out"
	}
	out, err := exec.Command(path, "-v").CombinedOutput()
	_, version, found := strings.Cut(string(out), "/")
	if err != nil || !found {
		return "nginx of an unknown version"
	}
	return "nginx " + strings.TrimSpace(version)
}

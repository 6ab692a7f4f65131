package csvdir

import (
	"maps"
	"regexp"
	"slices"
	"strconv"
	"strings"
	"testing"
)

// section returns the text of a page under a heading, up to the next heading of the second level.
func section(t *testing.T, page, heading string) string {
	_, text, found := strings.Cut(textOf(t, "../../docs", page), "# "+heading+"\n")
	if !found {
		t.Fatalf("%s has no heading %q", page, heading)
	}
	text, _, _ = strings.Cut(text, "\n## ")
	return text
}

var optionLine = regexp.MustCompile("(?m)^\\| `(\\w+)`(?: ‡)? \\| (.+?) \\|")

func documentedDefaults(t *testing.T, heading string) map[string]string {
	defaults := map[string]string{}
	for _, match := range optionLine.FindAllStringSubmatch(section(t, "folder.md", heading), -1) {
		defaults[match[1]] = match[2]
	}
	return defaults
}

// defaultsOf words each default as the page does.
func defaultsOf(options []option) map[string]string {
	inWords := map[string]string{
		"root_node_name": "the top node", "max_number_cpu": "all cores", "random_seed": "the clock",
		"child_prior_std_factor_mulcov": "the above", "shift_prior_std_factor_mulcov": "the above", "number_sample_predict": "`number_sample`",
	}
	defaults := map[string]string{}
	for _, o := range options {
		switch defaults[o.name] = inWords[o.name]; {
		case inWords[o.name] != "":
		case o.text() == "":
			defaults[o.name] = "none"
		default:
			defaults[o.name] = "`" + o.text() + "`"
		}
	}
	return defaults
}

func TestDocsListEachOptionAndDefault(t *testing.T) {
	for file, options := range map[string][]option{
		fitOptionFile: new(defaultFitOptions()).options(), predictOptionFile: new(defaultPredictOptions()).options(),
		simOptionFile: new(defaultSimOptions()).options(),
	} {
		if got, want := documentedDefaults(t, file), defaultsOf(options); !maps.Equal(got, want) {
			t.Errorf("%s:\nthe page has %v\nthe code has %v", file, got, want)
		}
	}
	documented := documentedDefaults(t, optionAllTable)
	for name, want := range defaultsOf(slices.Concat(new(defaultAllNodeOptions()).options())) {
		got, inTable := documented[name]
		if inTable && got != want || !strings.Contains(section(t, "folder.md", "A study in two databases"), "`"+name+"`") {
			t.Errorf("%s: the page has %q, and the code %q", name, got, want)
		}
	}
}

func TestDocsNameEachFileAndColumn(t *testing.T) {
	s := sampleSheets().replace(covariateFile, "income,", "")
	for _, file := range inputFiles {
		header, _, _ := strings.Cut(s[file], "\n")
		for column := range strings.SplitSeq(header, ",") {
			if file != predictOptionFile && !strings.Contains(section(t, "folder.md", file), "`"+column+"`") {
				t.Errorf("%s: the column %s is not described", file, column)
			}
		}
	}
}

func TestDocsStateTheLimits(t *testing.T) {
	var got []int
	for _, match := range regexp.MustCompile(`\| ([\d,]+) \|`).FindAllStringSubmatch(section(t, "limits.md", "A study folder"), -1) {
		n, _ := strconv.Atoi(strings.ReplaceAll(match[1], ",", ""))
		got = append(got, n)
	}
	want := []int{
		maxNodes, maxDepth, maxDataRows, maxCovariateRows, maxCovariates, maxCovariateGrid, maxRateGrid, maxMultipliers, maxOtherRows,
		maxODESteps, maxAveragePoints, maxSimulatePoints, maxSolverSteps, maxDraws, maxIterations, maxWorkers,
	}
	if !slices.Equal(got, want) {
		t.Errorf("the page has %v\nthe code has %v", got, want)
	}
}

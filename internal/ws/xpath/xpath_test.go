package xpath_test

import (
	"context"
	"fmt"
	"os"
	"os/exec"
	"regexp"
	"slices"
	"strconv"
	"strings"
	"testing"

	"github.com/beevik/etree"
	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/gridshare/gridshare/internal/testkit/testenv"
	"github.com/gridshare/gridshare/internal/ws/xmltree"
	"github.com/gridshare/gridshare/internal/ws/xpath"
)

const sampleFile = "testdata/document.xml"

var namespaces = map[string]string{"r": "urn:r", "g": "urn:g", "x": "urn:g", "": "urn:g"}

func parse(t testing.TB, text string) *etree.Element {
	t.Helper()
	el, err := xmltree.Parse([]byte(text), xmltree.BulkLimits)
	require.NoError(t, err)
	return el
}

func pack(t testing.TB, text string) *xpath.Document {
	t.Helper()
	b := xpath.NewBuilder()
	b.Add(parse(t, text))
	return b.Document()
}

func sample(t testing.TB) (document *xpath.Document, expressions []string) {
	t.Helper()
	text, err := os.ReadFile(sampleFile)
	require.NoError(t, err)
	table, err := os.ReadFile("testdata/expressions.txt")
	require.NoError(t, err)
	expressions = slices.DeleteFunc(strings.Split(string(table), "\n"), func(line string) bool { return line == "" || line[0] == '#' })
	require.NotEmpty(t, expressions)
	return pack(t, string(text)), expressions
}

func evaluate(ctx context.Context, d *xpath.Document, text string) (xpath.Result, error) {
	e, err := xpath.Compile(text, namespaces)
	if err != nil {
		return xpath.Result{}, err
	}
	return e.Evaluate(ctx, d)
}

func allText(el *etree.Element) (text string) {
	for _, token := range el.Child {
		switch token := token.(type) {
		case *etree.Element:
			text += allText(token)
		case *etree.CharData:
			text += token.Data
		}
	}
	return text
}

var prefixedName = regexp.MustCompile(`\b([rgx]):(\w+|\*)`)

// unprefixed spells name tests out, since xmllint --xpath cannot bind a prefix.
func unprefixed(expression string) string {
	return prefixedName.ReplaceAllStringFunc(expression, func(name string) string {
		prefix, local, _ := strings.Cut(name, ":")
		return fmt.Sprintf("*[namespace-uri()='%s' and (local-name()='%s' or '%[2]s'='*')]", namespaces[prefix], local)
	})
}

func TestEveryExpressionGivesWhatXmllintGives(t *testing.T) {
	t.Parallel()
	xmllint := testenv.Tool(t, "xmllint")
	document, expressions := sample(t)
	for batch := range slices.Chunk(expressions, 30) { // one run of xmllint answers each on a line
		var answers, questions []string
		for _, expression := range batch {
			answer, question := examine(t, document, expression)
			answers, questions = append(answers, answer), append(questions, question)
		}
		output, err := exec.CommandContext(t.Context(), xmllint, "--xpath", "concat('', "+strings.Join(questions, ", '\n', ")+")", sampleFile).Output()
		require.NoError(t, err)
		theirs := strings.Split(string(output), "\n")
		for i, expression := range batch {
			assert.Equal(t, theirs[i], answers[i], expression)
		}
	}
}

// examine returns our result as text, and the question to which xmllint must give that text.
// A node-set is its size, and then the name and value of each node in turn.
func examine(t *testing.T, document *xpath.Document, expression string) (answer, question string) {
	t.Helper()
	result, err := evaluate(t.Context(), document, expression)
	require.NoError(t, err, expression)
	expression = unprefixed(expression)
	if result.Type != xpath.NodeSet {
		return result.Text, "string(" + expression + ")"
	}
	answer, question = strconv.Itoa(len(result.Nodes)), "count("+expression+")"
	for i, n := range result.Nodes {
		value, isLeaf := document.Value(n)
		if answer += "|"; !isLeaf {
			answer, value = answer+document.Element(n).FullTag(), allText(document.Element(n))
		}
		answer += "=" + value
		question += fmt.Sprintf(", '|', name((%s)[%d][self::*]), '=', (%[1]s)[%[2]d]", expression, i+1)
	}
	return answer, question
}

func TestWhereXmllintIsNoGuideTheStandardIs(t *testing.T) {
	t.Parallel()
	document, _ := sample(t)
	for expression, want := range map[string]string{
		"count(r:Entry)":                         "3", // the context is the outermost element
		"name()":                                 "r:Index",
		"position() + last()":                    "2",
		"string(//@g:kind/following::g:Name[1])": "lasers", // an element's children follow its attributes
		"number('1e3')":                          "NaN",
		"number('-')":                            "NaN",
		"100000 * 100000 * 100000 * 100000":      "100000000000000000000",
		"1 div 3":                                "0.3333333333333333",
		"round(0.49999999999999994)":             "0",
	} {
		result, err := evaluate(t.Context(), document, expression)
		require.NoError(t, err, expression)
		assert.Equal(t, want, result.Text, expression)
	}
}

func TestAMistakeIsPlacedAndNamed(t *testing.T) {
	t.Parallel()
	nested := func(depth int) string { return strings.Repeat("(", depth) + "1" + strings.Repeat(")", depth) }
	long := func(length int) string { return "'" + strings.Repeat("a", length-2) + "'" }
	for _, good := range []string{nested(xpath.MaxNesting), long(xpath.MaxLength)} {
		_, err := xpath.Compile(good, nil)
		require.NoError(t, err)
	}
	for expression, says := range map[string]string{
		"":                           "the expression ends",
		"//é[":                       "at character 5: want a name, a value or a path",
		"//a]":                       `want an operator, not "]"`,
		"/ /a":                       `not "/"`,
		"a b":                        "want an operator",
		"1e3":                        "want an operator",
		"'open":                      "the quote is never closed",
		"a ? b":                      `"?" has no meaning`,
		"//glue:State":               `the prefix "glue" is not declared`,
		"$user":                      "no variables",
		"matches(., 'a*')":           `no function "matches"`,
		"ends-with(., 'a')":          `no function "ends-with"`,
		"count()":                    "count does not take 0 arguments",
		"concat(1,)":                 "want a name",
		"count(1)":                   `"count" applies only to a node-set`,
		"1 | //a":                    `"|" applies only to a node-set`,
		"'a'/b":                      `"/" applies only to a node-set`,
		"sideways::a":                `no axis "sideways"`,
		"namespace::*":               "the namespace axis is not supported",
		nested(xpath.MaxNesting + 1): "nested 32 deep at most",
		long(xpath.MaxLength + 1):    "the limit is 8192",
	} {
		_, err := xpath.Compile(expression, namespaces)
		assert.ErrorContains(t, err, says, "%.40s", expression)
	}
}

func TestAnElementComesBackWithItsNamespaces(t *testing.T) {
	t.Parallel()
	source := parse(t, `<a xmlns="urn:a" xmlns:q="urn:outer"><b xmlns:q="urn:q"><c k="&lt;">q:name<d xmlns=""/></c></b></a>`)
	b := xpath.NewBuilder()
	b.Open(parse(t, `<q:list xmlns:q="urn:list"/>`))
	c := b.Add(source.FindElement("b/c"))
	document := b.Document()

	const want = `<c xmlns:q="urn:q" xmlns="urn:a" k="&lt;">q:name<d xmlns=""/></c>`
	assert.Equal(t, want, string(xmltree.Marshal(document.Element(c))))
	assert.GreaterOrEqual(t, document.Measure(c).Bytes, len(want))
	assert.Equal(t, `<q:list xmlns:q="urn:list"><c xmlns="urn:a" xmlns:q="urn:q" k="&lt;">q:name<d xmlns=""/></c></q:list>`,
		string(xmltree.Marshal(document.Element(xpath.Outermost))))
}

// index has ten members in each group, and user0 in every hundredth.
func index(t *testing.T, groups int) *xpath.Document {
	t.Helper()
	b := xpath.NewBuilder()
	b.Open(etree.NewElement("Index"))
	for g := range groups {
		entry := etree.NewElement("Entry")
		entry.CreateElement("Name").SetText(fmt.Sprint("group", g))
		for m := range 10 {
			entry.CreateElement("Member").CreateElement("User").SetText(fmt.Sprint("/O=Example/CN=user", (10*g+m)%1000))
		}
		b.Add(entry)
	}
	return b.Document()
}

// The budget is linear, so whatever fits it on a large document is.
func TestUsualQueriesFitTheBudgetOfALargeDocument(t *testing.T) {
	t.Parallel()
	document := index(t, 5000)
	for expression, want := range map[string]string{
		"count(//*[local-name()='Entry'])":                                                  "5000",
		"count(//*[local-name()='Entry'][.//*[local-name()='User']='/O=Example/CN=user0'])": "50",
		"count(//User[.='/O=Example/CN=user0']/ancestor::Entry)":                            "50",
		"count(//Entry[position() > last() - 10])":                                          "10",
		"count(//Entry/following-sibling::*[1] | //Entry/preceding-sibling::*[1])":          "5000",
		"count(//Entry[Member/User = //Entry[Name='group0']/Member[1]/User])":               "50",
		"count(//*[contains(., 'group4999')])":                                              "3",
		"count(//Entry[contains(translate(., 'GROUP', 'group'), 'group4999')])":             "1",
		"//User = //Name": "false",
	} {
		result, err := evaluate(t.Context(), document, expression)
		require.NoError(t, err, expression)
		assert.Equal(t, want, result.Text, expression)
	}
}

func TestCostlyExpressionsAreStopped(t *testing.T) {
	t.Parallel()
	document := index(t, 300)
	for name, c := range map[string]struct{ expression, over string }{
		"nested predicates":          {"//*[../..//*[../..//*[../..//*]]]", "steps"},
		"a product of axes":          {"//*/following::*/preceding::*", "memory"},
		"a long predicate":           {"//*[" + strings.Repeat("1+", 4000) + "1]", "steps"},
		"a long literal":             {"//node()[contains('" + strings.Repeat("a", 8000) + "', 'b')]", "steps"},
		"one search for a long mark": {"contains(concat(/,/,/,/,/,/), concat(/,/,'x'))", "steps"},
		"slow arithmetic":            {"//*[1" + strings.Repeat("0", 300) + " mod ." + strings.Repeat("0", 300) + "3]", "steps"},
		"the root for each node":     {"//*[string(/)]", "steps"},
		"copies of the root":         {"concat(/" + strings.Repeat(",/", 100) + ")", "memory"},
		"translations":               {strings.Repeat("translate(", 20) + "/" + strings.Repeat(",'e','𝔢')", 20), "memory"},
		"many remembered paths":      {"/*[" + strings.Repeat("/descendant::node() and ", 100) + "1]", "memory"},
	} {
		_, err := evaluate(t.Context(), document, c.expression)
		require.ErrorIs(t, err, xpath.ErrBudget, name)
		assert.ErrorContains(t, err, c.over, name)
	}
}

// endsLater is a context that is cancelled once work is under way.
type endsLater struct {
	context.Context
	polls int
}

func (c *endsLater) Err() error {
	if c.polls++; c.polls > 2 {
		return context.Canceled
	}
	return nil
}

func TestCancellationAndPanicsEndOnlyTheEvaluation(t *testing.T) {
	t.Parallel()
	_, err := evaluate(&endsLater{Context: t.Context()}, index(t, 300), "//*[../..//*]")
	require.ErrorIs(t, err, context.Canceled)
	_, err = evaluate(t.Context(), &xpath.Document{}, "*")
	assert.ErrorContains(t, err, "XPath failed")
}

func FuzzEvaluate(f *testing.F) {
	document, expressions := sample(f)
	for _, expression := range expressions {
		f.Add(expression)
	}
	f.Fuzz(func(t *testing.T, expression string) {
		result, err := evaluate(t.Context(), document, expression)
		if err != nil {
			require.NotContains(t, err.Error(), "XPath failed")
			return
		}
		same, want := "string("+expression+")", result.Text
		if result.Type == xpath.NodeSet {
			require.True(t, slices.IsSorted(result.Nodes))
			same, want = "count(("+expression+") | ("+expression+"))", strconv.Itoa(len(result.Nodes))
		}
		if again, err := evaluate(t.Context(), document, same); err == nil { // it may be too long, deep or costly
			require.Equal(t, want, again.Text)
		}
	})
}

package gatewaytest

import (
	"net/url"
	"strings"

	"github.com/stretchr/testify/assert"
)

// oddNames are names that storage holds, and that some client or server reads as something else.
var oddNames = []string{
	"a b", " leading", "trailing ", "two  spaces", "100%", "a%20b", "feature%2Fx.tar", "%41", "%", "what?.txt", "index.html?C=M&O=A",
	"#1", "a#b", "a;b", "a+b", "R&D.txt", "a&b=c", "<b>", `"quoted"`, "it's", `back\slash`, "*", "[1]", "~", "-rf", "a:b", "a=b; c",
	"..x", "x..", "...", ".hidden", "é", "e\u0301", "実験データ", "данные", "🙂", "nbsp\u00a0", "next\u0085line", "latin-1 \xe9",
	"remote.php", "123456 1 1 1", strings.Repeat("x", 254),
}

// neverServed are names that are listed, and said to be beyond the gateway.
var neverServed = []string{"x&mgm.path=y", "..%2Fx", "bell\a"}

func testOddNames(s scene) {
	for _, name := range append(oddNames, neverServed...) {
		s.make("listed/"+name, name)
	}
	listed := s.list("/listed")
	assert.Len(s.t, listed, len(oddNames)+len(neverServed))
	for _, name := range neverServed {
		assert.NotEmpty(s.t, listed[name], name)
	}

	s.want(201, "MKCOL", "/new", "")
	for _, name := range oddNames {
		escaped := "/" + url.PathEscape(name)
		assert.Contains(s.t, listed, name)
		if s.Unservable != nil && s.Unservable(name) {
			assert.NotEmpty(s.t, listed[name], name)
			s.want(400, "GET", "/listed"+escaped, "")
			s.want(400, "PUT", "/new"+escaped, name)
			s.want(400, "MOVE", "/listed/a%20b", "", "Destination: /listed"+escaped)
			continue
		}
		assert.Empty(s.t, listed[name], name)
		assert.Equal(s.t, name, s.want(200, "GET", "/listed"+escaped, "").body)

		directory := "/new" + escaped
		s.want(201, "MKCOL", directory, "")
		s.want(201, "PUT", directory+escaped, name)
		s.want(201, "MOVE", directory+escaped, "", "Destination: "+directory+"/plain")
		s.want(201, "MOVE", directory+"/plain", "", "Destination: "+directory+escaped)
		assert.Equal(s.t, map[string]string{name + "/" + name: name}, s.stored("new"))
		assert.Equal(s.t, map[string]string{name: ""}, s.list(directory))
		s.want(204, "DELETE", directory, "")
	}

	long := strings.Repeat("/実験データの解析結果と報告書", 12)
	s.make(long+"/f", "deep")
	escaped := (&url.URL{Path: long}).EscapedPath()
	assert.Equal(s.t, "deep", s.want(200, "GET", escaped+"/f", "").body)
	s.want(201, "PUT", escaped+"/g", "deeper")
	s.want(201, "MOVE", escaped+"/g", "", "Destination: "+escaped+"/h")
	assert.Equal(s.t, map[string]string{"f": "", "h": ""}, s.list(escaped))
}

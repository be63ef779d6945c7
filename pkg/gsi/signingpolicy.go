package gsi

import (
	"errors"
	"fmt"
	"regexp"
	"strings"

	"github.com/gridshare/gridshare/internal/textfile"
)

var (
	// A value in single quotes ends at the first quote that ends a line, so it may hold apostrophes and line breaks.
	policyStatement = regexp.MustCompile(`\A(\w+)[\t\p{Zs}]+(\w+)[\s\p{Zs}]+(?:'((?s:.*?))'|(".*")|([^\s'"#]+))[\t\p{Zs}]*(?:#.*)?(?:\n|\z)`)
	quotedPatterns  = regexp.MustCompile(`\A(?:[\s\p{Zs}]*"[^"\n]+")+[\s\p{Zs}]*\z`)
	quotedPattern   = regexp.MustCompile(`"([^"]+)"`)
)

// parseSigningPolicy reads a Globus signing_policy file: blocks of access_id_CA, pos_rights and cond_subjects.
func parseSigningPolicy(raw []byte) (namespace, error) {
	var p signingPolicyParser
	end, err := scanPolicy(raw, policyStatement, "a keyword, an authority and a value, as in: pos_rights globus CA:sign", p.statement)
	if err != nil {
		return nil, err
	}
	if p.last != "cond_subjects" {
		return nil, &textfile.Error{Line: end, Err: errors.New("the file ends before cond_subjects")}
	}
	return p.rules, nil
}

type signingPolicyParser struct {
	rules  namespace
	issuer DN
	last   string
}

func (p *signingPolicyParser) statement(match []string) (err error) {
	keyword, authority, value := strings.ToLower(match[1]), strings.ToLower(match[2]), match[3]+match[4]+match[5]
	switch {
	case keyword == "access_id_ca" && authority == "x509" && (p.last == "" || p.last == "cond_subjects"):
		if match[4] != "" {
			value = value[1 : len(value)-1]
		}
		if strings.Contains(value, "\n") {
			return errors.New("the closing quote is missing")
		}
		p.issuer, err = ParseDN(value)
	case keyword == "pos_rights" && authority == "globus" && p.last == "access_id_ca":
		if !strings.EqualFold(value, "CA:sign") {
			err = fmt.Errorf("unknown right %.40q: want CA:sign", value)
		}
	case keyword == "cond_subjects" && authority == "globus" && (p.last == "pos_rights" || p.last == "cond_subjects"):
		err = p.addSubjects(value)
	default:
		err = fmt.Errorf("unexpected %.40q: want access_id_CA X509, pos_rights globus and cond_subjects globus, in that order", match[1]+" "+match[2])
	}
	p.last = keyword
	return err
}

func (p *signingPolicyParser) addSubjects(value string) error {
	if !strings.Contains(value, `"`) {
		value = `"` + strings.TrimSpace(value) + `"`
	}
	if !quotedPatterns.MatchString(value) {
		return errors.New(`want subjects in double quotes, as in '"/DC=org/DC=example/*"'`)
	}
	for _, match := range quotedPattern.FindAllStringSubmatch(value, -1) {
		subjects, err := globSyntax.compile(match[1])
		if err != nil {
			return err
		}
		p.rules = append(p.rules, namespaceRule{issuer: p.issuer, subjects: subjects})
	}
	return nil
}

package condition

import (
	"bytes"
	"encoding/asn1"
	"fmt"
	"slices"
	"strings"

	"cel.dev/cel-go/cel"
	"cel.dev/cel-go/common/types"
	"cel.dev/cel-go/common/types/ref"

	"github.com/gridshare/gridshare/pkg/gsi"
	"github.com/gridshare/gridshare/pkg/resource"
)

// nameFunction declares is or under, given its meaning for DNs and for URLs.
func nameFunction(function string, onDN func(name, given gsi.DN) ref.Val, onURL func(name, given resource.URL) ref.Val) cel.EnvOption {
	return cel.Function(function, cel.MemberOverload(
		"name_"+function, []*cel.Type{cel.StringType, cel.StringType}, cel.BoolType,
		cel.BinaryBinding(func(name, given ref.Val) ref.Val {
			// The receiver is a canonical name, so only a DN starts with a slash.
			if strings.HasPrefix(string(name.(types.String)), "/") {
				return relate(gsi.ParseDN, onDN, name, given)
			}
			return relate(resource.Parse, onURL, name, given)
		})))
}

func relate[Name any](parse func(string) (Name, error), related func(name, given Name) ref.Val, name, given ref.Val) ref.Val {
	left, err := parse(string(name.(types.String)))
	if err != nil {
		return types.WrapErr(err)
	}
	right, err := parse(string(given.(types.String)))
	if err != nil {
		return types.WrapErr(err)
	}
	return related(left, right)
}

func dnIs(name, given gsi.DN) ref.Val { return types.Bool(name == given) }

func urlIs(name, given resource.URL) ref.Val {
	if !slices.Contains(name.Spellings(), given) {
		return types.False
	}
	return urlUnder(name, given)
}

// urlUnder has no answer for a root URL beneath a roots one. True would pass a rule that insists on TLS, and false a rule
// that excludes those files. An error refuses, unless the rest of the condition decides.
func urlUnder(name, base resource.URL) ref.Val {
	if !base.Covers(name) && slices.ContainsFunc(name.Spellings(), base.Covers) {
		return types.NewErr("it names %s, and %s reaches those files without TLS; write roots://", base, name)
	}
	return types.Bool(base.Covers(name))
}

// dnUnder compares encodings, where each RDN carries its length and so cannot
// be mistaken for the start of a longer one.
func dnUnder(name, base gsi.DN) ref.Val {
	var nameRDNs, baseRDNs asn1.RawValue
	_, nameErr := asn1.Unmarshal(name.DER(), &nameRDNs)
	_, baseErr := asn1.Unmarshal(base.DER(), &baseRDNs)
	return types.Bool(nameErr == nil && baseErr == nil && bytes.HasPrefix(nameRDNs.Bytes, baseRDNs.Bytes))
}

func isNameVariable(variable string) bool {
	return variable == "dn" || variable == "issuer" || variable == "resource"
}

// parseName reads text as the kind of name that the variable holds.
func parseName(variable, text string) (fmt.Stringer, error) {
	if variable == "resource" {
		return resource.Parse(text)
	}
	return gsi.ParseDN(text)
}

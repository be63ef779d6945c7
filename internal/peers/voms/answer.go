package voms

import (
	"cmp"
	"encoding/base64"
	"encoding/xml"
	"errors"
	"fmt"
	"io"
	"strconv"
	"strings"
)

// firstErrorNumber parts the legacy protocol's errors from its warnings.
const firstErrorNumber = 1000

var errEmptyAnswer = errors.New("it sent neither attributes nor a reason")

// An answer is the document of either protocol: <voms> over HTTPS, and <vomsans> in the legacy one.
type answer struct {
	XMLName xml.Name
	AC      string `xml:"ac"`
	Errors  []struct {
		fault
		Items []fault `xml:"item"`
	} `xml:"error"`
}

type fault struct {
	Code    string `xml:"code"`
	Number  string `xml:"number"`
	Message string `xml:"message"`
}

// readAnswer reads no further than the document's end.
func readAnswer(r io.Reader) (got answer, err error) {
	decoder := xml.NewDecoder(r)
	decoder.CharsetReader = func(_ string, r io.Reader) (io.Reader, error) { return r, nil } // servers declare US-ASCII
	if err := decoder.Decode(&got); err != nil {
		return answer{}, fmt.Errorf("no VOMS answer: %.100q", err.Error())
	}
	if root := got.XMLName.Local; root != "voms" && root != "vomsans" {
		return answer{}, fmt.Errorf("no VOMS answer, but the document %.40q", root)
	}
	return got, nil
}

// certificate returns the attribute certificate, or why there is none.
func (a answer) certificate() ([]byte, error) {
	const sequenceTag = 0x30 // the legacy protocol sends a placeholder with its errors
	der, err := base64.StdEncoding.DecodeString(strings.Join(strings.Fields(a.AC), ""))
	if err == nil && len(der) > 0 && der[0] == sequenceTag && !Refused(a.failure()) {
		return der, nil
	}
	return nil, cmp.Or(a.failure(), errEmptyAnswer)
}

// failure returns the first error in the answer, or nil.
func (a answer) failure() error {
	for _, reported := range a.Errors {
		for _, f := range append(reported.Items, reported.fault) {
			if err := f.meaning(); err != nil {
				return err
			}
		}
	}
	return nil
}

// meaning tells the VO's decisions from its server's troubles. It returns nil for a warning.
func (f fault) meaning() error {
	code := strings.TrimSpace(cmp.Or(f.Code, f.Number))
	if number, err := strconv.Atoi(code); code == "" || (err == nil && number < firstErrorNumber) {
		return nil
	}
	said := fmt.Sprintf("%.200q", strings.TrimSpace(f.Message))
	switch {
	case strings.Contains(f.Message, "database error"): // which the daemon reports under a non-member's code
	case code == "1007" || strings.Contains(f.Message, "Unable to satisfy"):
		return fmt.Errorf("%w (%s)", ErrNotGranted, said)
	case code == "1001" || code == "1004" || code == "NoSuchUser" || code == "SuspendedUser":
		return fmt.Errorf("%w (%s)", ErrNotMember, said)
	}
	return fmt.Errorf("error %.40q: %s", code, said)
}

package stubs

import (
	"encoding/xml"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"
)

func fullFault(name xml.Name) *Fault {
	return &Fault{
		Name: name, Code: "not-member", Description: "Join <first> & retry.", Timestamp: noon,
		Refused: []xml.Name{{Space: "urn:other", Local: "A"}, ElementMember.Name}, MinimumTime: noon.Add(1), MaximumTime: noon.Add(day),
	}
}

func TestEachFaultCarriesWhatItsSchemaAllows(t *testing.T) {
	for _, name := range allFaults {
		sent := fullFault(name)
		want := &Fault{Name: name, Code: sent.Code, Description: sent.Description, Timestamp: noon}
		switch name {
		case DelegationException:
			want = &Fault{Name: name, Description: sent.Description}
		case InvalidFilterFault, UnrecognizedPolicyRequestFault, UnsupportedPolicyRequestFault:
			want.Refused = sent.Refused
		case UnacceptableTerminationTimeFault, UnacceptableInitialTerminationTimeFault:
			want.MinimumTime, want.MaximumTime = sent.MinimumTime, sent.MaximumTime
		}
		got, err := DecodeFault(overTheWire(t, sent.Detail()))
		require.NoError(t, err)
		assert.Equal(t, want, got)
	}
}

func TestFaultsOfOtherServers(t *testing.T) {
	got, err := DecodeFault(parse(t, `<o:Broken xmlns:o="urn:other" xmlns="`+NamespaceBaseFaults+`">
		<Timestamp>2030-01-31T12:00:00</Timestamp><ErrorCode dialect="urn:other">not-member</ErrorCode>
		<Description xml:lang="en">one</Description><Description>two</Description><FaultCause><o:Cause/></FaultCause></o:Broken>`))
	require.NoError(t, err)
	assert.Equal(t, &Fault{Name: xml.Name{Space: "urn:other", Local: "Broken"}, Description: "one; two", Timestamp: noon}, got)

	_, err = DecodeFault(parse(t, `<stackTrace>at Main</stackTrace>`))
	require.EqualError(t, err, "stackTrace/Timestamp: this element is required")
	_, err = DecodeFault(nil)
	require.ErrorAs(t, err, new(*DecodeError))
}

func TestFaultDefaults(t *testing.T) {
	assert.Equal(t, "wsrf-bf:BaseFault", (&Fault{}).Detail().FullTag())
	assert.Equal(t, "ConflictFault", (&Fault{Name: ConflictFault}).Error())
	assert.Equal(t, "Join <first> & retry.", fullFault(ConflictFault).Error())
	assert.Equal(t, "http://docs.oasis-open.org/wsrf/fault", (&Fault{Name: ConflictFault}).Action())
	assert.Equal(t, "http://docs.oasis-open.org/wsn/fault", (&Fault{Name: InvalidFilterFault}).Action())
}

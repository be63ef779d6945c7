package services

import (
	"context"
	"encoding/xml"

	"github.com/gridshare/gridshare/internal/index"
	"github.com/gridshare/gridshare/internal/refusal"
	"github.com/gridshare/gridshare/internal/ws/wsrf"
	"github.com/gridshare/gridshare/internal/ws/xmltree"
	"github.com/gridshare/gridshare/pkg/stubs"
)

func (x *defaultIndex) Add(ctx context.Context, in *stubs.Add) (*stubs.AddResponse, error) {
	now := x.Now()
	ends := now.Add(index.DefaultLifetime)
	if !in.InitialTerminationTime.IsZero() {
		ends = requestedEnd(in.InitialTerminationTime, now)
	}
	content := xmltree.Child(callOf(ctx).payload, stubs.ElementContent.Name) // in.Content lacks its attributes
	added, err := x.Index.Add(ctx, callerOf(ctx), in.MemberEPR, content, ends)
	return &stubs.AddResponse{ServiceGroupEntryReference: x.wire().entryReference(added.ID), TerminationTime: added.Ends, CurrentTime: now}, addFault(err)
}

// addFault gives a refusal the name that WS-ServiceGroup prescribes. Its code stays.
func addFault(err error) error {
	why, refused := refusal.From(err)
	if !refused || why.Code.Kind == refusal.KindUnavailable {
		return err
	}
	fault := &stubs.Fault{Name: stubs.AddRefusedFault, Code: stubs.ErrorCode(why.Code.Name), Description: why.Message}
	if why.Code == refusal.ReservedContent || why.Code == refusal.ContentTooLarge {
		fault.Name = stubs.ContentCreationFailedFault
	}
	return fault
}

func (w wire) entryReference(id index.RegistrationID) stubs.EndpointReference {
	return stubs.EndpointReference{Address: stubs.URI(w.base.Instance(stubs.PortTypeIndexEntry.Service, string(id)).String())}
}

// indexEntry is DefaultIndexServiceEntry, for whichever registration a request is addressed to.
type indexEntry struct {
	Config
	wsrf.Properties
}

func addressedEntry(ctx context.Context) index.RegistrationID {
	return index.RegistrationID(callOf(ctx).instance)
}

func (e *indexEntry) open(ctx context.Context) (wsrf.Resource, error) {
	if callerOf(ctx).Token != nil {
		return nil, refusal.UnknownEntry.Errorf("a token user sees no registration in the index")
	}
	entry, err := e.Index.Show(ctx, addressedEntry(ctx))
	if err != nil {
		return nil, err
	}
	others := wsrf.FromDocument(stubs.ElementIndexEntryProperties.Encode(stubs.IndexEntryProperties{
		ServiceGroupEPR: stubs.EndpointReference{Address: stubs.URI(e.Base.Service(stubs.PortTypeIndex.Service).String())},
		MemberEPR:       &entry.Member, CurrentTime: e.Now(), TerminationTime: entry.Ends,
	}))
	return func(property xml.Name, out *wsrf.Values) error {
		if property == stubs.ElementContent.Name {
			return e.addContent(ctx, out, entry)
		}
		return others(property, out)
	}, nil
}

func (e *indexEntry) Destroy(ctx context.Context, _ *stubs.Destroy) (*stubs.DestroyResponse, error) {
	return &stubs.DestroyResponse{}, rejectedAs(stubs.ResourceNotDestroyedFault, e.Index.Destroy(ctx, callerOf(ctx), addressedEntry(ctx)))
}

func (e *indexEntry) SetTerminationTime(ctx context.Context, in *stubs.SetTerminationTime) (*stubs.SetTerminationTimeResponse, error) {
	now := e.Now()
	ends, err := e.Index.Reschedule(ctx, callerOf(ctx), addressedEntry(ctx), requestedEnd(in.Requested, now))
	return &stubs.SetTerminationTimeResponse{NewTerminationTime: ends, CurrentTime: now}, rejectedAs(stubs.TerminationTimeChangeRejectedFault, err)
}

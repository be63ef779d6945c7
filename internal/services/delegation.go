package services

import (
	"context"

	"github.com/gridshare/gridshare/internal/access"
	"github.com/gridshare/gridshare/internal/groups"
	"github.com/gridshare/gridshare/internal/refusal"
	"github.com/gridshare/gridshare/internal/version"
	"github.com/gridshare/gridshare/pkg/stubs"
)

const gridSiteVersion = "2.0.0"

// delegation is DelegationService: the proxy store, behind GridSite's contract.
type delegation struct{ Config }

func (delegation) GetVersion(context.Context, *stubs.GetVersion) (*stubs.GetVersionResponse, error) {
	return &stubs.GetVersionResponse{Return: version.String()}, nil
}

func (delegation) GetInterfaceVersion(context.Context, *stubs.GetInterfaceVersion) (*stubs.GetInterfaceVersionResponse, error) {
	return &stubs.GetInterfaceVersionResponse{Return: gridSiteVersion}, nil
}

func (d delegation) GetServiceMetadata(_ context.Context, in *stubs.GetServiceMetadata) (*stubs.GetServiceMetadataResponse, error) {
	switch in.Key {
	case "implementation":
		return &stubs.GetServiceMetadataResponse{Return: "gridshare"}, nil
	case "maxLifetime":
		return &stubs.GetServiceMetadataResponse{Return: stubs.Duration(d.Groups.Meta.MaxDelegationLifetime).String()}, nil
	}
	return nil, refusal.InvalidValue.Errorf("there is no metadata %.80q; the keys are implementation and maxLifetime", in.Key)
}

func (d delegation) GetProxyReq(ctx context.Context, in *stubs.GetProxyReq) (*stubs.GetProxyReqResponse, error) {
	request, err := d.Groups.RequestProxy(ctx, callerOf(ctx), access.DelegationID(in.DelegationID), false)
	return &stubs.GetProxyReqResponse{Return: string(request)}, err
}

// GetNewProxyReq gives a fresh ID each time, where GridSite derives one from the DN: each group needs its own delegation.
func (d delegation) GetNewProxyReq(ctx context.Context, _ *stubs.GetNewProxyReq) (*stubs.GetNewProxyReqResponse, error) {
	id := groups.NewDelegationID()
	request, err := d.Groups.RequestProxy(ctx, callerOf(ctx), id, false)
	return &stubs.GetNewProxyReqResponse{Return: stubs.NewProxyReq{ProxyRequest: string(request), DelegationID: string(id)}}, err
}

func (d delegation) RenewProxyReq(ctx context.Context, in *stubs.RenewProxyReq) (*stubs.RenewProxyReqResponse, error) {
	request, err := d.Groups.RequestProxy(ctx, callerOf(ctx), access.DelegationID(in.DelegationID), true)
	return &stubs.RenewProxyReqResponse{Return: string(request)}, err
}

func (d delegation) PutProxy(ctx context.Context, in *stubs.PutProxy) (*stubs.PutProxyResponse, error) {
	return &stubs.PutProxyResponse{}, d.Groups.PutProxy(ctx, callerOf(ctx), access.DelegationID(in.DelegationID), []byte(in.Proxy))
}

func (d delegation) GetTerminationTime(ctx context.Context, in *stubs.GetTerminationTime) (*stubs.GetTerminationTimeResponse, error) {
	ends, err := d.Groups.ProxyEnds(ctx, callerOf(ctx), access.DelegationID(in.DelegationID))
	return &stubs.GetTerminationTimeResponse{Return: ends}, err
}

func (d delegation) DestroyDelegation(ctx context.Context, in *stubs.DestroyDelegation) (*stubs.DestroyDelegationResponse, error) {
	return &stubs.DestroyDelegationResponse{}, d.Groups.DestroyProxy(ctx, callerOf(ctx), access.DelegationID(in.DelegationID))
}

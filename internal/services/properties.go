package services

import (
	"context"

	"github.com/gridshare/gridshare/internal/ws/wsrf"
	"github.com/gridshare/gridshare/pkg/stubs"
)

// properties serves the properties of a service whose document can be large.
func (c Config) properties(portType *stubs.PortType, open func(context.Context) (wsrf.Resource, error)) wsrf.Properties {
	return wsrf.Properties{
		PortType: portType, Open: open,
		Queue: func(ctx context.Context) (func(), error) { return c.heavyReads.Wait(ctx, callerOf(ctx).User) },
	}
}

// addEach adds the values of a property, each encoded only when the one before it is packed.
func addEach[T any](out *wsrf.Values, property stubs.Element[T], values []T) error {
	for _, v := range values {
		if err := out.Add(property.Encode(v)); err != nil {
			return err
		}
	}
	return nil
}

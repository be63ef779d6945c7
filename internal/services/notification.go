package services

import "github.com/gridshare/gridshare/pkg/stubs"

// NotificationConfig is what WS-BaseNotification stands on.
type NotificationConfig struct{}

func notificationServices(Config) []service { return nil }

// producer is a group's part of WS-BaseNotification.
type producer struct {
	stubs.NotificationProducerServer
}

func newProducer(Config) producer { return producer{} }

// describe adds the producer's properties to a group's.
func (producer) describe(*stubs.DynamicGroupProperties) {}

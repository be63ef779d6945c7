package refusal

// The refusals of subscriptions and pull points.
var (
	UnknownSubscription           = Code{"UnknownSubscription", KindUnknownResource}
	UnknownPullPoint              = Code{"UnknownPullPoint", KindUnknownResource}
	UnusableConsumer              = Code{"UnusableConsumer", KindInvalid}
	UnknownTopic                  = Code{"UnknownTopic", KindInvalid}
	UnknownTopicDialect           = Code{"UnknownTopicDialect", KindInvalid}
	UnsupportedFilter             = Code{"UnsupportedFilter", KindInvalid}
	UnsupportedSubscriptionPolicy = Code{"UnsupportedSubscriptionPolicy", KindInvalid}
	UnacceptableEnd               = Code{"UnacceptableEnd", KindInvalid}
	NoCurrentMessage              = Code{"NoCurrentMessage", KindNotFound}
)

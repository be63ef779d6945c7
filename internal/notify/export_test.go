package notify

const (
	LeaseTime           = leaseTime
	LongestRetry        = longestRetry
	Lookback            = maxEventsSearched
	MaxPushes           = maxPushes
	PushTimeout         = pushTimeout
	MaxPushesPerAddress = maxPushesPerAddress
)

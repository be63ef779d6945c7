package gsi

// WithDefaultProxy moves the default proxy, so that tests stay away from the real one in /tmp.
func (p Paths) WithDefaultProxy(path string) Paths {
	if p.Proxy == p.defaultProxy {
		p.Proxy, p.defaultProxy = path, path
	}
	return p
}

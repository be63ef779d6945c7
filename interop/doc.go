// Package interop tests the whole product against real, unmodified peers on loopback. Run it with "make interop".
package interop

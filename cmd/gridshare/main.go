// Command gridshare shares access to grid resources through groups. It is the client and the server.
package main

import (
	"os"

	"github.com/gridshare/gridshare/internal/cli"
)

func main() { os.Exit(cli.Main()) }

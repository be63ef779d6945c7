//go:build bench && unix

package main

import (
	"log"
	"os"
	"os/signal"
	"runtime/pprof"
	"syscall"
)

// A build for the benchmarks records a CPU profile from each SIGUSR1 to the next SIGUSR2. No release has this.
func init() {
	file := os.Getenv("GRIDSHARE_CPU_PROFILE")
	if file == "" {
		return
	}
	start, stop := make(chan os.Signal, 1), make(chan os.Signal, 1)
	signal.Notify(start, syscall.SIGUSR1)
	signal.Notify(stop, syscall.SIGUSR2)
	go func() {
		for range start {
			if err := record(file, stop); err != nil {
				log.Fatal(err)
			}
		}
	}()
}

// record makes the file appear only once it is whole.
func record(file string, stop <-chan os.Signal) error {
	draft, err := os.Create(file + ".part")
	if err != nil {
		return err
	}
	if err := pprof.StartCPUProfile(draft); err != nil {
		return err
	}
	<-stop
	pprof.StopCPUProfile()
	if err := draft.Close(); err != nil {
		return err
	}
	return os.Rename(draft.Name(), file)
}

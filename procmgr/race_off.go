//go:build !race

package procmgr

// A raceOrder does something only under the race detector.
type raceOrder struct{}

func (*raceOrder) pass()                   {}
func (*raceOrder) exclude()                {}
func (*raceOrder) handOver([]byte, *Latch) {}

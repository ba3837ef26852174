package logmgr

import "time"

// RingSize lets tests aim records at the ring's end.
const RingSize = ringSize

// NeverSyncInBackground leaves every sync to the test, which can then count them.
// It must precede the opening of the region.
func (l *Log) NeverSyncInBackground() { l.lastIdleSync = time.Now().Add(24 * time.Hour) }

// Arrivals returns how many committers have ever had to wait for a sync.
func (l *Log) Arrivals() uint64 { return l.state.group.arrived.Load() }

// MaxOpen is how many synced segments a process keeps open.
const MaxOpen = maxOpen

// LeftRing returns the log's bulk as a release with a ring of another size would have left it.
func (l *Log) LeftRing(size LSN) []byte {
	bulk := make([]byte, size+maxRecord)
	for at := l.state.start; at < l.End(nil); at++ {
		bulk[at%size] = l.ring[at%ringSize]
	}
	return bulk
}

// Mend is what the first opener does with a bulk that has been left.
func (l *Log) Mend(bulk []byte) error { return l.mend(0, bulk) }

package logmgr

import "time"

// RingSize lets tests aim records at the ring's end.
const RingSize = ringSize

// NeverSyncInBackground leaves every sync to the test, which can then count them.
// It must precede the opening of the region.
func (l *Log) NeverSyncInBackground() { l.lastIdleSync = time.Now().Add(24 * time.Hour) }

// Arrivals returns how many committers have ever had to wait for a sync.
func (l *Log) Arrivals() uint64 { return l.state.group.arrived.Load() }

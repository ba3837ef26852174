// Package bufmgr is a cache of file pages that processes share. It steals and does
// not force: a changed page may go to disk at any time, but only after the log
// that describes it, and no commit waits for it.
//
// # Reading without latches
//
// [Cache.Get] takes no latch and writes nothing shared. It returns a [View]: the
// page, and the version of its frame. The page may change or be evicted while it
// is read, so a reader keeps every offset in bounds, and believes what it has
// read only once [View.Valid] says that the version still stands. A writer turns
// a view into a latch with [View.Latch], which fails if the page has changed.
//
// Nobody waits for a page while holding one: those calls fail with [ErrBusy]
// instead. So pages have no latch order, and a frame that is given to another
// page under a waiter cannot make a cycle.
//
// # Replacement
//
// A clock approximates LRU. A hit sets a frame's mark only if it is clear, so hot
// pages cost no shared write. Once the cache is full, pages read by
// [Cache.GetOnce] take turns in a few frames, so a scan does not empty it.
//
// # Torn pages
//
// Pages go to disk in batches: first to the double-write file, which is synced,
// and then to their places. The double-write file is reused only after the data
// files are synced. So one of the two copies is always whole, and
// [Cache.Repair] finds it. None of this is on the path of a commit.
//
// A page that was formatted after the latest [Cache.Flush] began is written only
// once, since redo makes it anew without reading it. That halves a bulk load.
//
// # Failed syncs
//
// A failed sync leaves pages readable that are not on disk, and whoever saw it fail may
// have died. Redo need not write every page that it names on that account. A page that was
// written after the last good sync either still has its copy, and Repair writes it again,
// or was formatted after the start of redo, which makes it anew.
//
// The kernel may also drop a page before any sync has reported the failure. So a page that is
// read again before it has been synced must have the LSN with which it was written.
package bufmgr

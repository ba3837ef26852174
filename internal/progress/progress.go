// Package progress shows a progress bar on a terminal, and nothing anywhere else.
package progress

import (
	"io"
	"os"
	"time"

	"github.com/schollz/progressbar/v3"
	"golang.org/x/term"
)

// Unknown is the total of work whose size is not known. It shows as a spinner.
const Unknown = -1

// A Bar is the progress of one piece of work. It is safe for concurrent use. Errors in
// drawing are dropped, since they are no reason to stop the work.
type Bar struct{ bar *progressbar.ProgressBar }

// New returns a bar that counts to total. It draws only if w is a terminal.
func New(w io.Writer, label string, total int64) Bar { return start(w, label, total, false) }

// NewBytes is New for a count of bytes.
func NewBytes(w io.Writer, label string, total int64) Bar { return start(w, label, total, true) }

func start(w io.Writer, label string, total int64, bytes bool) Bar {
	if f, ok := w.(*os.File); !ok || total == 0 || !term.IsTerminal(int(f.Fd())) || os.Getenv("TERM") == "dumb" {
		return Bar{}
	}
	return Bar{progressbar.NewOptions64(total,
		progressbar.OptionSetWriter(w),
		progressbar.OptionSetDescription(label),
		progressbar.OptionSetWidth(20),
		progressbar.OptionShowCount(),
		progressbar.OptionShowBytes(bytes),
		progressbar.OptionUseIECUnits(true),
		progressbar.OptionThrottle(100*time.Millisecond),
		progressbar.OptionSetRenderBlankState(true),
		progressbar.OptionClearOnFinish(),
	)}
}

// Add records that n more units are done.
func (b Bar) Add(n int64) {
	if b.bar != nil {
		_ = b.bar.Add64(n)
	}
}

// Close erases the bar, whether or not the work is complete.
func (b Bar) Close() {
	if b.bar != nil {
		_ = b.bar.Finish()
	}
}

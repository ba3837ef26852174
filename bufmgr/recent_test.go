package bufmgr

import (
	"testing"

	"github.com/libtp/libtp/internal/proctest"
	"github.com/libtp/libtp/internal/simdisk"
	"github.com/libtp/libtp/logmgr"
	"github.com/libtp/libtp/procmgr"
)

func TestFullTableOfRecentWritesIsEmptiedByASync(t *testing.T) {
	disk := simdisk.New()
	region := procmgr.New(disk.MountTemp(t), procmgr.Options{})
	m := New(region, Options{Size: 1, Log: logmgr.New(region, logmgr.Options{})})
	proctest.Check(t, region.Open())
	t.Cleanup(func() { proctest.Check(t, region.Close()) })
	write := func(no PageNo) {
		proctest.Check(t, region.Do(t.Context(), func(c *procmgr.Call) error {
			l, err := m.TryLatchBlank(c, PageID{1, no})
			if err == nil {
				l.Format()
				l.MarkDirty(0)
				m.Unlatch(c, l)
				_, err = m.writeBatch(c, []dirtyPage{{l.frame, PageID{1, no}.tag()}})
			}
			return err
		}))
	}
	proctest.Check(t, region.Do(t.Context(), func(c *procmgr.Call) error { return m.CreateFile(c, 1, 3) }))
	m.state.recent.count.Store(maxRecent - 1) // so many real writes would take seconds
	write(1)
	write(2)
	if n := m.state.recent.count.Load(); n != 1 {
		t.Errorf("the table has %d pages", n)
	}
	data, err := disk.Crash(0, simdisk.DropAll).ReadFile(FileID(1).Name())
	proctest.Check(t, err)
	if flaw := (*Page)(data[PageSize:]).flaw(0, PageID{1, 1}); flaw != "" {
		t.Errorf("a page was forgotten before it was durable: %s", flaw)
	}
}

package recno_test

import (
	"errors"
	"testing"

	"github.com/libtp/libtp"
	"github.com/libtp/libtp/access"
	"github.com/libtp/libtp/access/recno"
	"github.com/libtp/libtp/internal/envtest"
)

const twoToALeaf = 3000

// overtaken is the fixed method with a hook just before it makes room.
type overtaken struct {
	access.Method
	before *func()
}

func (overtaken) Name() string      { return "overtaken" }
func (overtaken) RecordLength() int { return twoToALeaf }

func (m overtaken) MakeRoom(f *access.File, key []byte, size int) error {
	if hook := *m.before; hook != nil {
		*m.before = nil
		hook()
	}
	return m.Method.MakeRoom(f, key, size)
}

func TestALeafThatOthersFillFirstIsNotDamage(t *testing.T) {
	method := overtaken{recno.Fixed(twoToALeaf), new(func())}
	env := envtest.New(t, &libtp.Options{NoSync: true, Methods: []access.Method{method}})
	table := envtest.Table(t, env, "t", method)
	var number uint64
	add := func(tx *libtp.Tx) (err error) {
		number, err = table.Append(tx, nil)
		return err
	}
	envtest.Update(t, env, add) // the first leaf has only this record
	*method.before = func() {
		if err := errors.Join(env.Update(t.Context(), add), env.Update(t.Context(), add)); err != nil {
			t.Error(err)
		}
	}
	if envtest.Update(t, env, add); number != 4 {
		t.Errorf("the appender that was overtaken got number %d, want 4", number)
	}
}

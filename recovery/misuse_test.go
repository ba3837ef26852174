package recovery_test

import (
	"testing"

	"github.com/libtp/libtp/bufmgr"
	"github.com/libtp/libtp/internal/simdisk"
	"github.com/libtp/libtp/lockmgr"
	"github.com/libtp/libtp/logmgr"
	"github.com/libtp/libtp/procmgr"
	"github.com/libtp/libtp/recovery"
	"github.com/libtp/libtp/txn"
)

func TestManagersThatAreWronglyPutTogetherSaySo(t *testing.T) {
	region := procmgr.New(simdisk.New().MountTemp(t), procmgr.Options{})
	log, locks := logmgr.New(region, logmgr.Options{}), lockmgr.New(region, lockmgr.Options{})
	unlogged := bufmgr.New(region, bufmgr.Options{Size: 1})
	_, err := txn.New(region, log, nil, txn.Options{})
	wantError(t, err, procmgr.ErrInvalid)
	txns, err := txn.New(region, log, locks, txn.Options{})
	check(t, err)

	_, err = recovery.New(region, log, nil, txns, recovery.Options{})
	wantError(t, err, procmgr.ErrInvalid)
	for _, opts := range []recovery.Options{{CheckpointVolume: -1}, {LogRetention: -1}} {
		_, err = recovery.New(region, log, unlogged, txns, opts)
		wantError(t, err, procmgr.ErrInvalid)
	}
	_, err = recovery.New(region, log, unlogged, txns, recovery.Options{})
	check(t, err)
	wantError(t, region.Open(), procmgr.ErrInvalid)
}

func TestOpenManagersRefuseMisuseAndGoOn(t *testing.T) {
	r, _ := openSimulated(t, recovery.Options{})
	wantError(t, r.log.Register(takenBack+1, logmgr.Handler{}), procmgr.ErrInvalid)
	wantError(t, r.region.Do(t.Context(), func(c *procmgr.Call) error { return r.cache.CreateFile(c, 0, 2) }), procmgr.ErrInvalid)
	if rebuilds := r.stats().Rebuilds; rebuilds != 0 {
		t.Errorf("misuse cost %d rebuilds", rebuilds)
	}
}

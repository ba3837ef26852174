package main

import (
	"context"
	"fmt"
	"testing"

	"github.com/libtp/libtp"
)

func TestAnInterruptedCommitIsNotReportedAsARollback(t *testing.T) {
	ctx, interrupt := context.WithCancel(t.Context())
	interrupt()
	if code := classify(ctx, ctx.Err()); code != exitInterrupted {
		t.Errorf("an interruption has the exit code %d", code)
	}
	if code := classify(ctx, fmt.Errorf("%w: %w", libtp.ErrCommitUnknown, ctx.Err())); code != exitFailed {
		t.Errorf("a commit that may have been made has the exit code %d", code)
	}
}

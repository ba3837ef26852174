package vfs

import "errors"

func renameExclusive(_, _ string) error { return errors.ErrUnsupported }

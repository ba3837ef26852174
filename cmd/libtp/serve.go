package main

import (
	"context"
	"errors"

	"github.com/spf13/pflag"
)

var serveCommand = command{
	name:     "serve",
	usage:    "DIR",
	summary:  "Serve an environment on a socket",
	examples: []string{"libtp serve ./db"},
	define: func(flags *pflag.FlagSet) action {
		envFlags(flags, toCreate)
		return func(context.Context, streams, []string) error { return errors.ErrUnsupported }
	},
}

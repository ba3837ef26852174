package main

import (
	"context"
	"errors"

	"github.com/spf13/pflag"
)

var shellCommand = command{
	name:     "shell",
	usage:    "[DIR]",
	summary:  "Run commands typed or read from a script",
	examples: []string{"libtp shell ./db"},
	define: func(flags *pflag.FlagSet) action {
		envFlags(flags, toCreate)
		return func(context.Context, streams, []string) error { return errors.ErrUnsupported }
	},
}

//go:build !amd64 || purego

package graph

func fastest() *routines { return &portable }

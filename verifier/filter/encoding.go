package filter

import (
	"bytes"
	"compress/flate"
	"compress/gzip"
	"compress/zlib"
	"errors"
	"io"
	"net/http"
	"slices"
	"strings"

	"github.com/klauspost/compress/zstd"
)

// maxWindow is the most memory that a zstd body may ask for, by RFC 9659.
const maxWindow = 8 << 20

var (
	errTooLarge = errors.New("the body is too large to filter")
	errEncoding = errors.New("the body has a Content-Encoding that cannot be filtered")
	errCorrupt  = errors.New("the body is cut off or corrupt")
)

var decompressors = map[string]func(compressed []byte) (io.ReadCloser, error){
	"gzip":   openGzip,
	"x-gzip": openGzip,
	"deflate": func(compressed []byte) (io.ReadCloser, error) {
		if r, err := zlib.NewReader(bytes.NewReader(compressed)); err == nil {
			return r, nil
		}
		return flate.NewReader(bytes.NewReader(compressed)), nil // as some servers send it
	},
	"zstd": func(compressed []byte) (io.ReadCloser, error) {
		r, err := zstd.NewReader(bytes.NewReader(compressed), zstd.WithDecoderConcurrency(1), zstd.WithDecoderMaxWindow(maxWindow))
		if err != nil {
			return nil, err
		}
		return r.IOReadCloser(), nil
	},
}

func openGzip(compressed []byte) (io.ReadCloser, error) {
	return gzip.NewReader(bytes.NewReader(compressed))
}

// listItems returns the items of a header that is a list.
func listItems(header http.Header, name string) (items []string) {
	for item := range strings.SplitSeq(strings.Join(header.Values(name), ","), ",") {
		if item = strings.TrimSpace(item); item != "" {
			items = append(items, item)
		}
	}
	return items
}

func encodings(header http.Header) []string {
	return slices.DeleteFunc(listItems(header, "Content-Encoding"), func(name string) bool { return strings.EqualFold(name, "identity") })
}

func decompress(body []byte, header http.Header, limit int64) ([]byte, error) {
	names := encodings(header)
	if len(names) == 0 {
		return body, nil
	}
	open := decompressors[strings.ToLower(names[0])]
	if open == nil || len(names) > 1 {
		return nil, errEncoding
	}
	r, err := open(body)
	if err != nil {
		return nil, errCorrupt
	}
	defer func() { _ = r.Close() }()
	return readAtMost(r, limit)
}

func readAtMost(r io.Reader, limit int64) ([]byte, error) {
	body, err := io.ReadAll(io.LimitReader(r, limit+1))
	if _, overLimit := errors.AsType[*http.MaxBytesError](err); overLimit || int64(len(body)) > limit {
		return nil, errTooLarge
	}
	if err != nil {
		return nil, errCorrupt
	}
	return body, nil
}

// forgetBytes removes the headers that describe a body as it was.
func forgetBytes(header http.Header) {
	for _, name := range [...]string{"Content-Length", "Content-Encoding", "Content-Md5", "Digest", "Content-Digest", "Repr-Digest", "Trailer"} {
		header.Del(name)
	}
}

/* Reads msgpack where it lies. A getter that finds something else clears the shared `ok`, and returns zero. */
#ifndef ETMPC_TRIGGER_UNPACK_H
#define ETMPC_TRIGGER_UNPACK_H

#include <stdbool.h>
#include <stddef.h>
#include <stdint.h>

/* Of a time or an id, and of a duration. A time and three durations still add up without overflow. */
#define LARGEST_TIME (INT64_C(1) << 62)
#define LONGEST_TIME (INT64_C(1) << 60)

typedef struct {
    const uint8_t *at, *end; /* `at` is NULL for a key that is missing */
    bool *ok;
} Cursor;

typedef struct {
    const uint8_t *at;
    size_t size;
} Bytes;

/* Sets *ok to whether the data is one whole value. */
Cursor unpack_begin(const uint8_t *data, size_t size, bool *ok);

/* The value of a key. A map that is missing or nil has no keys. */
Cursor unpack_get(Cursor map, const char *key);

/* Neither missing nor nil. */
bool unpack_is_given(Cursor value);

static inline bool unpack_require(Cursor any, bool condition) { return *any.ok = *any.ok && condition; }

int64_t unpack_integer(Cursor map, const char *key, int64_t most);
int64_t unpack_optional_id(Cursor map, const char *key);
double unpack_number(Cursor map, const char *key); /* never NaN */
bool unpack_flag(Cursor map, const char *key);
Bytes unpack_text(Cursor map, const char *key);
Bytes unpack_binary(Cursor map, const char *key);

/* An array of just so many numbers, none of them larger in size than `largest`. */
void unpack_vector(Cursor array, double *values, int count, double largest);

/* Each moves on: into an array, whose length it returns, or past a value. */
int unpack_open(Cursor *array);
int64_t unpack_next_integer(Cursor *value, int64_t most);
double unpack_next_number(Cursor *value, double largest);
Bytes unpack_next_text(Cursor *value);
void unpack_skip(Cursor *value);

bool bytes_are(Bytes bytes, const char *text);

#endif

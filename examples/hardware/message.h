/* Reading and writing the protocol's msgpack maps, and its piecewise polynomials. */
#ifndef MESSAGE_H
#define MESSAGE_H

#include <msgpack.h>
#include <stdbool.h>
#include <stdint.h>

enum { VERSION = 1, COMPACT_VERSION = 2, POWERS = 4 };

typedef struct {
    int64_t origin;
    int segments, variables;
    double *mesh;                 /* [segments + 1], in seconds since the origin */
    double (*polynomial)[POWERS]; /* [segments * variables], padded with zeros */
    int powers;                   /* the most that any of them came with */
} Spline;

/* A getter that finds its key missing, or of another type, clears `ok` and returns zero. */
typedef struct {
    msgpack_object map;
    bool ok;
} Reader;

msgpack_object get(Reader *reader, const char *key);
msgpack_object get_optional(const Reader *reader, const char *key); /* nil if it is missing */
int64_t get_integer(Reader *reader, const char *key);
double get_number(Reader *reader, const char *key);
bool get_flag(Reader *reader, const char *key);
void get_vector(Reader *reader, const char *key, double *values, int count);
void get_text(Reader *reader, const char *key, char *text, size_t size);
Spline get_spline(Reader *reader, const char *key, int variables);
void as_text(Reader *reader, msgpack_object value, char *text, size_t size);
int count_of(msgpack_object array); /* 0 if it is none */

void put_text(msgpack_packer *out, const char *text);
void put_integer(msgpack_packer *out, const char *key, int64_t value);
void put_flag(msgpack_packer *out, const char *key, bool value);
void put_vector(msgpack_packer *out, const double *values, int count);
/* The whole segments that overlap two plant times. */
void put_spline_part(msgpack_packer *out, const Spline *spline, int64_t from, int64_t to);
/* Adds `source` from one plant time to another, where `spline` ends. False if memory runs out. */
bool spline_append(Spline *spline, const Spline *source, int64_t from, int64_t to);

bool spline_covers(const Spline *spline, int64_t t);
int64_t spline_end(const Spline *spline);
double spline_at(const Spline *spline, int variable, int64_t t); /* it must cover t */
void spline_free(Spline *spline);

#endif

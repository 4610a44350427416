#include "message.h"

#include <math.h>
#include <stdlib.h>
#include <string.h>

static const double ROUNDING = 2e-9, INSTANT = 1e-10, LONGEST = 2e9; /* s */

static bool require(Reader *reader, bool condition)
{
    reader->ok = reader->ok && condition;
    return reader->ok;
}

msgpack_object get(Reader *reader, const char *key)
{
    const msgpack_object map = reader->map;
    for (uint32_t i = 0; map.type == MSGPACK_OBJECT_MAP && i < map.via.map.size; i++) {
        const msgpack_object name = map.via.map.ptr[i].key;
        if (name.type == MSGPACK_OBJECT_STR && name.via.str.size == strlen(key) &&
            !memcmp(name.via.str.ptr, key, name.via.str.size))
            return map.via.map.ptr[i].val;
    }
    reader->ok = false;
    return (msgpack_object){.type = MSGPACK_OBJECT_NIL};
}

msgpack_object get_optional(const Reader *reader, const char *key)
{
    Reader copy = *reader;
    return get(&copy, key);
}

int count_of(msgpack_object array) { return array.type == MSGPACK_OBJECT_ARRAY ? (int)array.via.array.size : 0; }

int64_t get_integer(Reader *reader, const char *key)
{
    const msgpack_object value = get(reader, key);
    const bool fits = value.type == MSGPACK_OBJECT_POSITIVE_INTEGER && value.via.u64 < UINT64_C(1) << 62;
    return require(reader, fits) ? value.via.i64 : 0;
}

static double number(Reader *reader, msgpack_object value)
{
    double found = NAN;
    if (value.type == MSGPACK_OBJECT_FLOAT64 || value.type == MSGPACK_OBJECT_FLOAT32)
        found = value.via.f64;
    else if (value.type == MSGPACK_OBJECT_POSITIVE_INTEGER)
        found = (double)value.via.u64;
    else if (value.type == MSGPACK_OBJECT_NEGATIVE_INTEGER)
        found = (double)value.via.i64;
    return require(reader, !isnan(found)) ? found : 0;
}

double get_number(Reader *reader, const char *key) { return number(reader, get(reader, key)); }

bool get_flag(Reader *reader, const char *key)
{
    const msgpack_object value = get(reader, key);
    return require(reader, value.type == MSGPACK_OBJECT_BOOLEAN) && value.via.boolean;
}

static int length(Reader *reader, msgpack_object array)
{
    return require(reader, array.type == MSGPACK_OBJECT_ARRAY) ? (int)array.via.array.size : 0;
}

static void numbers(Reader *reader, msgpack_object array, double *values, int count, double largest)
{
    require(reader, length(reader, array) == count);
    for (int i = 0; i < count && reader->ok; i++) {
        values[i] = number(reader, array.via.array.ptr[i]);
        require(reader, fabs(values[i]) <= largest);
    }
}

void get_vector(Reader *reader, const char *key, double *values, int count)
{
    numbers(reader, get(reader, key), values, count, INFINITY);
}

void get_text(Reader *reader, const char *key, char *text, size_t size)
{
    as_text(reader, get(reader, key), text, size);
}

void as_text(Reader *reader, msgpack_object value, char *text, size_t size)
{
    memset(text, 0, size);
    if (require(reader, value.type == MSGPACK_OBJECT_STR && value.via.str.size < size))
        memcpy(text, value.via.str.ptr, value.via.str.size);
}

Spline get_spline(Reader *message, const char *key, int variables)
{
    Reader reader = {get(message, key), message->ok};
    const msgpack_object segments = get(&reader, "coefficients");
    Spline spline = {get_integer(&reader, "origin"), length(&reader, segments), variables, NULL, NULL, 1};
    spline.mesh = calloc((size_t)spline.segments + 1, sizeof *spline.mesh);
    spline.polynomial = calloc((size_t)spline.segments * variables + 1, sizeof *spline.polynomial);
    require(&reader, spline.segments > 0 && spline.mesh && spline.polynomial);
    numbers(&reader, get(&reader, "mesh"), spline.mesh, spline.segments + 1, LONGEST);
    for (int k = 0; k < spline.segments && reader.ok; k++) {
        const msgpack_object segment = segments.via.array.ptr[k];
        require(&reader, spline.mesh[k] < spline.mesh[k + 1] && length(&reader, segment) == variables);
        for (int i = 0; i < variables && reader.ok; i++) {
            const int count = length(&reader, segment.via.array.ptr[i]);
            if (require(&reader, 1 <= count && count <= POWERS))
                numbers(&reader, segment.via.array.ptr[i], spline.polynomial[k * variables + i], count, 1e300);
            spline.powers = count > spline.powers ? count : spline.powers;
        }
    }
    message->ok = reader.ok;
    return spline;
}

static double since_origin(const Spline *spline, int64_t t) { return (double)(t - spline->origin) / 1e9; }

static int segment_at(const Spline *spline, int64_t t)
{
    int k = 0;
    while (k + 1 < spline->segments && spline->mesh[k + 1] <= since_origin(spline, t))
        k++;
    return k;
}

bool spline_covers(const Spline *spline, int64_t t)
{
    const double s = since_origin(spline, t);
    return spline->segments && spline->mesh[0] - ROUNDING <= s && s <= spline->mesh[spline->segments] + ROUNDING;
}

int64_t spline_end(const Spline *spline) { return spline->origin + llround(spline->mesh[spline->segments] * 1e9); }

double spline_at(const Spline *spline, int variable, int64_t t)
{
    const int k = segment_at(spline, t);
    const double share = (since_origin(spline, t) - spline->mesh[k]) / (spline->mesh[k + 1] - spline->mesh[k]);
    const double s = fmin(fmax(share, 0), 1), *c = spline->polynomial[k * spline->variables + variable];
    return c[0] + s * (c[1] + s * (c[2] + s * c[3]));
}

/* p(offset + scale * s), as a polynomial in s. */
static void substitute(double *p, double offset, double scale)
{
    for (int j = 0; j < POWERS; j++) {
        for (int i = POWERS - 2; i >= j; i--)
            p[i] += offset * p[i + 1];
        p[j] *= pow(scale, j);
    }
}

bool spline_append(Spline *spline, const Spline *source, int64_t from, int64_t to)
{
    const size_t most = (size_t)spline->segments + source->segments, width = source->variables;
    double *mesh = realloc(spline->mesh, (most + 1) * sizeof *mesh);
    spline->mesh = mesh ? mesh : spline->mesh;
    double(*polynomial)[POWERS] = realloc(spline->polynomial, (most * width + 1) * sizeof *polynomial);
    spline->polynomial = polynomial ? polynomial : spline->polynomial;
    if (!mesh || !polynomial)
        return false;
    mesh[spline->segments] = since_origin(spline, from);
    spline->variables = source->variables;
    spline->powers = source->powers > spline->powers ? source->powers : spline->powers;
    for (int k = 0; k < source->segments; k++) {
        const double start = source->mesh[k], h = source->mesh[k + 1] - start;
        const double a = fmax(start, since_origin(source, from)), b = fmin(start + h, since_origin(source, to));
        if (b - a <= INSTANT)
            continue;
        const int added = spline->segments++;
        mesh[added + 1] = mesh[added] + b - a;
        memcpy(polynomial + added * width, source->polynomial + k * width, width * sizeof *polynomial);
        for (size_t i = 0; i < width; i++)
            substitute(polynomial[added * width + i], (a - start) / h, (b - a) / h);
    }
    return true;
}

void spline_free(Spline *spline)
{
    free(spline->mesh);
    free(spline->polynomial);
}

void put_text(msgpack_packer *out, const char *text)
{
    msgpack_pack_str(out, strlen(text));
    msgpack_pack_str_body(out, text, strlen(text));
}

void put_integer(msgpack_packer *out, const char *key, int64_t value)
{
    put_text(out, key);
    msgpack_pack_int64(out, value);
}

void put_flag(msgpack_packer *out, const char *key, bool value)
{
    put_text(out, key);
    (value ? msgpack_pack_true : msgpack_pack_false)(out);
}

void put_vector(msgpack_packer *out, const double *values, int count)
{
    msgpack_pack_array(out, count);
    for (int i = 0; i < count; i++)
        msgpack_pack_double(out, values[i]);
}

void put_spline_part(msgpack_packer *out, const Spline *spline, int64_t from, int64_t to)
{
    const int first = segment_at(spline, from), count = segment_at(spline, to) - first + 1;
    msgpack_pack_map(out, 3);
    put_integer(out, "origin", spline->origin);
    put_text(out, "mesh");
    put_vector(out, spline->mesh + first, count + 1);
    put_text(out, "coefficients");
    msgpack_pack_array(out, count);
    for (int k = first; k < first + count; k++) {
        msgpack_pack_array(out, spline->variables);
        for (int i = 0; i < spline->variables; i++)
            put_vector(out, spline->polynomial[k * spline->variables + i], spline->powers);
    }
}

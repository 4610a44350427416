#include "trigger/unpack.h"

#include <math.h>
#include <string.h>

typedef enum { INVALID, NIL, FLAG, UNSIGNED, SIGNED, FLOAT, TEXT, BINARY, EXTENSION, ARRAY, MAP } Type;

typedef struct {
    Type type;
    uint64_t bits;       /* the number, or the length of what follows */
    int width;           /* of the number, in bytes */
    const uint8_t *body; /* of a text or a binary */
} Item;

/* From the tag 0xc0 on: the type, the bytes of its number or length, and those that follow besides. */
static const struct {
    uint8_t type, width, extra;
} FORMATS[] = {{NIL, 0, 0},       {INVALID, 0, 0},   {FLAG, 0, 0},      {FLAG, 0, 0},      {BINARY, 1, 0},
               {BINARY, 2, 0},    {BINARY, 4, 0},    {EXTENSION, 1, 1}, {EXTENSION, 2, 1}, {EXTENSION, 4, 1},
               {FLOAT, 4, 0},     {FLOAT, 8, 0},     {UNSIGNED, 1, 0},  {UNSIGNED, 2, 0},  {UNSIGNED, 4, 0},
               {UNSIGNED, 8, 0},  {SIGNED, 1, 0},    {SIGNED, 2, 0},    {SIGNED, 4, 0},    {SIGNED, 8, 0},
               {EXTENSION, 0, 2}, {EXTENSION, 0, 3}, {EXTENSION, 0, 5}, {EXTENSION, 0, 9}, {EXTENSION, 0, 17},
               {TEXT, 1, 0},      {TEXT, 2, 0},      {TEXT, 4, 0},      {ARRAY, 2, 0},     {ARRAY, 4, 0},
               {MAP, 2, 0},       {MAP, 4, 0}};
enum { FIXMAP = 0x80, FIXARRAY = 0x90, FIXSTR = 0xa0, FIRST_FORMAT = 0xc0, TRUE_TAG = 0xc3, NEGATIVE_FIXINT = 0xe0 };

static bool has(const Cursor *in, uint64_t bytes)
{
    return unpack_require(*in, in->at && bytes <= (uint64_t)(in->end - in->at));
}

static Item short_item(uint8_t tag)
{
    if (tag < FIXMAP)
        return (Item){UNSIGNED, tag, 1, NULL};
    if (tag < FIXARRAY)
        return (Item){MAP, tag - FIXMAP, 0, NULL};
    if (tag < FIXSTR)
        return (Item){ARRAY, tag - FIXARRAY, 0, NULL};
    return tag < FIRST_FORMAT ? (Item){TEXT, tag - FIXSTR, 0, NULL} : (Item){SIGNED, tag, 1, NULL};
}

/* Moves past a value, or past the head of an array or a map. */
static Item next(Cursor *in)
{
    const Item invalid = {INVALID, 0, 0, NULL};
    if (!has(in, 1))
        return invalid;
    const uint8_t tag = *in->at++;
    Item item = short_item(tag);
    uint64_t body = 0;
    if (FIRST_FORMAT <= tag && tag < NEGATIVE_FIXINT) {
        item = (Item){(Type)FORMATS[tag - FIRST_FORMAT].type, tag == TRUE_TAG, FORMATS[tag - FIRST_FORMAT].width, NULL};
        body = FORMATS[tag - FIRST_FORMAT].extra;
        if (!unpack_require(*in, item.type != INVALID) || !has(in, item.width))
            return invalid;
        for (int i = 0; i < item.width; i++)
            item.bits = item.bits << 8 | *in->at++;
    }
    if (item.type == TEXT || item.type == BINARY || item.type == EXTENSION)
        body += item.bits;
    if (!has(in, item.type == ARRAY || item.type == MAP ? item.bits : body))
        return invalid;
    item.body = in->at;
    in->at += body;
    return item;
}

static Item next_of(Cursor *in, Type type)
{
    const Item item = next(in);
    return unpack_require(*in, item.type == type) ? item : (Item){type, 0, 0, (const uint8_t *)""};
}

void unpack_skip(Cursor *value)
{
    for (uint64_t left = 1; left > 0 && *value->ok; left--) {
        const Item item = next(value);
        left += item.type == MAP ? 2 * item.bits : item.type == ARRAY ? item.bits : 0;
    }
}

Cursor unpack_begin(const uint8_t *data, size_t size, bool *ok)
{
    const Cursor whole = {data, size ? data + size : data, ok};
    Cursor past = whole;
    *ok = size <= INT32_MAX;
    unpack_skip(&past);
    unpack_require(whole, past.at == past.end);
    return whole;
}

bool unpack_is_given(Cursor value) { return value.at && next(&value).type > NIL; }

bool bytes_are(Bytes bytes, const char *text)
{
    return bytes.size == strlen(text) && !memcmp(bytes.at, text, bytes.size);
}

Cursor unpack_get(Cursor map, const char *key)
{
    for (uint64_t left = unpack_is_given(map) ? next_of(&map, MAP).bits : 0; left > 0 && *map.ok; left--) {
        if (bytes_are(unpack_next_text(&map), key))
            return map;
        unpack_skip(&map);
    }
    map.at = NULL;
    return map;
}

int unpack_open(Cursor *array) { return (int)next_of(array, ARRAY).bits; }

static bool is_negative(Item item) { return item.type == SIGNED && item.bits >> (8 * item.width - 1); }

int64_t unpack_next_integer(Cursor *value, int64_t most)
{
    const Item item = next(value);
    const bool natural = item.type == UNSIGNED || (item.type == SIGNED && !is_negative(item));
    return unpack_require(*value, natural && item.bits <= (uint64_t)most) ? (int64_t)item.bits : 0;
}

double unpack_next_number(Cursor *value, double largest)
{
    const Item item = next(value);
    double number = NAN;
    if (item.type == FLOAT && item.width == sizeof(double)) {
        memcpy(&number, &item.bits, sizeof number);
    } else if (item.type == FLOAT) {
        const uint32_t bits = (uint32_t)item.bits;
        float single;
        memcpy(&single, &bits, sizeof single);
        number = single;
    } else if (is_negative(item)) {
        number = -1 - (double)(~item.bits & UINT64_MAX >> (64 - 8 * item.width));
    } else if (item.type == UNSIGNED || item.type == SIGNED) {
        number = (double)item.bits;
    }
    return unpack_require(*value, fabs(number) <= largest) ? number : 0;
}

static Bytes next_bytes(Cursor *value, Type type)
{
    const Item item = next_of(value, type);
    return (Bytes){item.body, (size_t)item.bits};
}

Bytes unpack_next_text(Cursor *value) { return next_bytes(value, TEXT); }

int64_t unpack_integer(Cursor map, const char *key, int64_t most)
{
    Cursor value = unpack_get(map, key);
    return unpack_next_integer(&value, most);
}

int64_t unpack_optional_id(Cursor map, const char *key)
{
    return unpack_is_given(unpack_get(map, key)) ? unpack_integer(map, key, LARGEST_TIME) : 0;
}

double unpack_number(Cursor map, const char *key)
{
    Cursor value = unpack_get(map, key);
    return unpack_next_number(&value, INFINITY);
}

bool unpack_flag(Cursor map, const char *key)
{
    Cursor value = unpack_get(map, key);
    return next_of(&value, FLAG).bits;
}

Bytes unpack_text(Cursor map, const char *key)
{
    Cursor value = unpack_get(map, key);
    return next_bytes(&value, TEXT);
}

Bytes unpack_binary(Cursor map, const char *key)
{
    Cursor value = unpack_get(map, key);
    return next_bytes(&value, BINARY);
}

void unpack_vector(Cursor array, double *values, int count, double largest)
{
    unpack_require(array, unpack_open(&array) == count);
    for (int i = 0; i < count && *array.ok; i++)
        values[i] = unpack_next_number(&array, largest);
}

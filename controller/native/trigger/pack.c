#include "trigger/pack.h"

#include <string.h>

enum { FIXMAP = 0x80, FIXARRAY = 0x90, FIXSTR = 0xa0, NIL = 0xc0, FALSE_TAG = 0xc2, BIN16 = 0xc5, FLOAT64 = 0xcb };
enum { UINT16 = 0xcd, UINT64 = 0xcf, STR16 = 0xda, ARRAY16 = 0xdc, MAP16 = 0xde };
enum { FIXINTS = 128, FIXSTRS = 32, FIXCOUNTS = 16 };

static void put_at(Packer *out, size_t place, uint8_t byte)
{
    if (place < out->room)
        out->data[place] = byte;
}

void pack_byte(Packer *out, uint8_t byte) { put_at(out, out->size++, byte); }

static void tagged(Packer *out, uint8_t tag, uint64_t bits, int width)
{
    pack_byte(out, tag);
    while (width--)
        pack_byte(out, (uint8_t)(bits >> 8 * width));
}

/* In one byte if it is under `shorts`. Each tag of 16 bits is followed by that of 32. */
static void counted(Packer *out, uint32_t count, uint8_t short_tag, uint32_t shorts, uint8_t tag16)
{
    if (count < shorts)
        pack_byte(out, (uint8_t)(short_tag + count));
    else if (count <= UINT16_MAX)
        tagged(out, tag16, count, 2);
    else
        tagged(out, tag16 + 1, count, 4);
}

void pack_nil(Packer *out) { pack_byte(out, NIL); }
void pack_flag(Packer *out, bool flag) { pack_byte(out, FALSE_TAG + flag); }
void pack_array(Packer *out, int length) { counted(out, length, FIXARRAY, FIXCOUNTS, ARRAY16); }
void pack_binary(Packer *out, size_t length) { counted(out, length, 0, 0, BIN16); }

void pack_integer(Packer *out, int64_t natural)
{
    if (natural <= UINT32_MAX)
        counted(out, (uint32_t)natural, 0, FIXINTS, UINT16);
    else
        tagged(out, UINT64, natural, 8);
}

void pack_number(Packer *out, double number)
{
    uint64_t bits;
    memcpy(&bits, &number, sizeof bits);
    tagged(out, FLOAT64, bits, sizeof bits);
}

void pack_text(Packer *out, const char *text)
{
    counted(out, strlen(text), FIXSTR, FIXSTRS, STR16);
    while (*text)
        pack_byte(out, (uint8_t)*text++);
}

void pack_vector(Packer *out, const double *values, int count)
{
    pack_array(out, count);
    for (int i = 0; i < count; i++)
        pack_number(out, values[i]);
}

Map pack_map(Packer *out, int most_keys)
{
    const Map map = {out, out->size, 0};
    counted(out, 0, FIXMAP, most_keys < FIXCOUNTS, MAP16);
    return map;
}

Packer *pack_key(Map *map, const char *key)
{
    Packer *out = map->out;
    map->keys++;
    if (map->head < out->room && out->data[map->head] == MAP16) {
        put_at(out, map->head + 1, (uint8_t)(map->keys >> 8));
        put_at(out, map->head + 2, (uint8_t)map->keys);
    } else {
        put_at(out, map->head, (uint8_t)(FIXMAP + map->keys));
    }
    pack_text(out, key);
    return out;
}

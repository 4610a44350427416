/* Writes msgpack into a buffer. What does not fit is counted in `size`, and not written. */
#ifndef ETMPC_TRIGGER_PACK_H
#define ETMPC_TRIGGER_PACK_H

#include <stdbool.h>
#include <stddef.h>
#include <stdint.h>

typedef struct {
    uint8_t *data;
    size_t room, size;
} Packer;

/* A map whose keys are counted as they are written. */
typedef struct {
    Packer *out;
    size_t head;
    int keys;
} Map;

void pack_byte(Packer *out, uint8_t byte);
void pack_nil(Packer *out);
void pack_flag(Packer *out, bool flag);
void pack_integer(Packer *out, int64_t natural);
void pack_number(Packer *out, double number);
void pack_text(Packer *out, const char *text);
void pack_array(Packer *out, int length);
void pack_binary(Packer *out, size_t length); /* its bytes must follow */
void pack_vector(Packer *out, const double *values, int count);

/* `most_keys` decides how wide the count is. */
Map pack_map(Packer *out, int most_keys);

/* Its value must follow, on the packer that this returns. */
Packer *pack_key(Map *map, const char *key);

#endif

#include "live.h"

#include <math.h>
#include <string.h>

static int place_of(const Live *live, const char *name)
{
    for (int i = 0; i < live->count; i++)
        if (!strcmp(live->of[i].name, name))
            return i;
    return -1;
}

static Reader optional_map(Reader *in, const char *key) { return (Reader){get_optional(in, key), true}; }

void live_start(Live *live, Reader *ready)
{
    const msgpack_object names = get_optional(ready, "parameters"), guarded = get_optional(ready, "guarded");
    live->count = 0;
    for (int i = 0; i < count_of(names) && i < MOST_PARAMETERS; i++) {
        Parameter *p = &live->of[live->count++];
        *p = (Parameter){.value = NAN, .next = NAN, .given = NAN, .before = NAN, .changed_at = -1};
        as_text(ready, names.via.array.ptr[i], p->name, sizeof p->name);
        for (int j = 0; j < count_of(guarded); j++)
            p->guarded |= msgpack_object_equal(guarded.via.array.ptr[j], names.via.array.ptr[i]);
    }
}

bool live_give(Live *live, const char *name, double value)
{
    const int i = place_of(live, name);
    if (i < 0 || !isfinite(value))
        return false;
    live->of[i].given = value;
    return true;
}

bool live_take_set(Live *live, Reader *set)
{
    Reader values = {get(set, "parameters"), true}, changes = {get(set, "changes"), true};
    double value[MOST_PARAMETERS];
    int64_t change[MOST_PARAMETERS];
    for (int i = 0; i < live->count; i++) {
        const bool named = get_optional(&values, live->of[i].name).type != MSGPACK_OBJECT_NIL;
        value[i] = named ? get_number(&values, live->of[i].name) : NAN;
        change[i] = named ? get_integer(&changes, live->of[i].name) : live->of[i].change;
        values.ok &= !isinf(value[i]);
    }
    const bool good = set->ok && values.ok && changes.ok;
    for (int i = 0; i < live->count && good; i++) {
        if (change[i] != live->of[i].change) { /* a change that is sent again is not made again */
            live->of[i].change = change[i];
            live->of[i].next = value[i];
        }
    }
    return good;
}

void live_advance(Live *live, int64_t t)
{
    for (Parameter *p = live->of; p < live->of + live->count; p++) {
        if (!isnan(p->given) && p->given != p->before) /* the same again does not undo a change from etmpc set */
            p->next = p->given;
        if (!isnan(p->next) && p->next != p->value) {
            p->left = p->value;
            p->left_since = p->changed_at;
            p->value = p->next;
            p->changed_at = t;
        }
        p->before = p->given;
        p->next = p->given = NAN;
    }
}

void live_read_covers(const Live *live, Reader *plan, Cover *covers)
{
    Reader all = optional_map(plan, "covers");
    for (int i = 0; i < live->count; i++) {
        double span[2] = {NAN, NAN};
        if (get_optional(&all, live->of[i].name).type != MSGPACK_OBJECT_NIL)
            get_vector(&all, live->of[i].name, span, 2);
        covers[i] = (Cover){span[0], span[1]};
    }
    plan->ok &= all.ok;
}

/* With no live value the schedule holds, which every plan follows. */
static bool is_within(Cover cover, double value)
{
    return isnan(value) || (cover.least <= value && value <= cover.most);
}

bool live_is_covered(const Live *live, const Cover *covers, bool guarded_only)
{
    for (int i = 0; i < live->count; i++) {
        const Parameter *p = &live->of[i];
        if ((p->guarded || !guarded_only) && !is_within(covers[i], p->value))
            return false;
    }
    return true;
}

bool live_was_covered(const Live *live, const Cover *covers, int64_t t)
{
    for (int i = 0; i < live->count; i++) {
        const Parameter *p = &live->of[i];
        if (p->guarded && p->changed_at > t && (p->left_since > t || !is_within(covers[i], p->left)))
            return false;
    }
    return true;
}

int live_keys(const Live *live) { return live->count ? 2 : 0; }

void live_put(const Live *live, msgpack_packer *out)
{
    int values = 0, changes = 0;
    if (!live->count)
        return;
    for (const Parameter *p = live->of; p < live->of + live->count; p++) {
        values += !isnan(p->value);
        changes += p->change != 0;
    }
    put_text(out, "parameters");
    msgpack_pack_map(out, values);
    for (const Parameter *p = live->of; p < live->of + live->count; p++) {
        if (!isnan(p->value)) {
            put_text(out, p->name);
            msgpack_pack_double(out, p->value);
        }
    }
    put_text(out, "changes");
    msgpack_pack_map(out, changes);
    for (const Parameter *p = live->of; p < live->of + live->count; p++)
        if (p->change)
            put_integer(out, p->name, p->change);
}

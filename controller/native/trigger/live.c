#include "trigger/live.h"

#include <math.h>
#include <string.h>

static const Range EMPTY = {INFINITY, -INFINITY};

void live_start(Live *live, Cursor ready, Pool *pool)
{
    Cursor names = unpack_get(ready, "parameters"), guarded = unpack_get(ready, "guarded");
    const int count = unpack_is_given(names) ? unpack_open(&names) : 0;
    *live = (Live){.of = pool_keep(pool, count, sizeof(Parameter))};
    while (live->count < count && unpack_require(ready, live->of)) {
        const Bytes name = unpack_next_text(&names);
        char *copy = pool_keep(pool, name.size + 1, 1);
        if (unpack_require(ready, copy))
            live->of[live->count++] = (Parameter){.name = memcpy(copy, name.at, name.size), .value = NAN, .next = NAN};
    }
    for (int left = unpack_is_given(guarded) ? unpack_open(&guarded) : 0; left > 0 && *ready.ok; left--) {
        Parameter *parameter = live_find(live, unpack_next_text(&guarded));
        if (unpack_require(ready, parameter))
            parameter->is_guarded = true;
    }
}

Parameter *live_find(const Live *live, Bytes name)
{
    for (int i = 0; i < live->count; i++)
        if (bytes_are(name, live->of[i].name))
            return &live->of[i];
    return NULL;
}

/* The first pass only checks, so that a bad message changes nothing. */
void live_take_set(Live *live, Cursor set)
{
    const Cursor values = unpack_get(set, "parameters"), changes = unpack_get(set, "changes");
    for (int pass = 0; pass < 2 && *set.ok; pass++)
        for (Parameter *p = live->of; p < live->of + live->count; p++) {
            Cursor given = unpack_get(values, p->name);
            if (!given.at)
                continue;
            const double value = unpack_next_number(&given, LARGEST_NUMBER);
            const int64_t change = unpack_integer(changes, p->name, LARGEST_TIME);
            if (pass == 1 && change != p->change) {
                p->next = value;
                p->change = change;
            }
        }
}

static void join_oldest_eras(Live *live)
{
    const size_t kept = --live->eras - 1;
    memmove(live->since + 1, live->since + 2, kept * sizeof *live->since);
    for (Parameter *p = live->of; p < live->of + live->count; p++) {
        p->seen[0] = (Range){fmin(p->seen[0].least, p->seen[1].least), fmax(p->seen[0].most, p->seen[1].most)};
        memmove(p->seen + 1, p->seen + 2, kept * sizeof *p->seen);
    }
}

void live_forget_before(Live *live, int64_t t)
{
    while (live->eras > 1 && live->since[1] <= t) {
        memmove(live->since, live->since + 1, --live->eras * sizeof *live->since);
        for (Parameter *p = live->of; p < live->of + live->count; p++)
            memmove(p->seen, p->seen + 1, live->eras * sizeof *p->seen);
    }
}

void live_advance(Live *live, int64_t t)
{
    bool changed = false;
    for (Parameter *p = live->of; p < live->of + live->count; p++) {
        changed |= !isnan(p->next) && p->next != p->value;
        p->value = isnan(p->next) ? p->value : p->next;
        p->next = NAN;
    }
    if (!changed)
        return;
    if (live->eras == LIVE_ERAS)
        join_oldest_eras(live);
    for (Parameter *p = live->of; p < live->of + live->count; p++)
        p->seen[live->eras] = isnan(p->value) ? EMPTY : (Range){p->value, p->value};
    live->since[live->eras++] = t;
}

void live_read_covers(const Live *live, Cursor plan, Range *covers)
{
    for (int i = 0; i < live->count; i++) {
        const Cursor given = unpack_get(unpack_get(plan, "covers"), live->of[i].name);
        double ends[2] = {EMPTY.least, EMPTY.most};
        if (given.at)
            unpack_vector(given, ends, 2, INFINITY);
        covers[i] = (Range){ends[0], ends[1]};
    }
}

bool live_is_covered(const Live *live, const Range *covers)
{
    for (int i = 0; i < live->count; i++)
        if (live->of[i].value < covers[i].least || live->of[i].value > covers[i].most)
            return false;
    return true;
}

int64_t live_breach(const Live *live, const Range *covers, int64_t t)
{
    for (int era = 0; era < live->eras; era++)
        for (int i = 0; i < live->count && (era + 1 == live->eras || live->since[era + 1] > t); i++) {
            const Range seen = live->of[i].seen[era];
            if (live->of[i].is_guarded && (seen.least < covers[i].least || seen.most > covers[i].most))
                return live->since[era];
        }
    return NEVER;
}

void live_pack(const Live *live, Map *message)
{
    if (!live->count)
        return;
    Map values = pack_map(pack_key(message, "parameters"), live->count);
    for (const Parameter *p = live->of; p < live->of + live->count; p++)
        if (!isnan(p->value))
            pack_number(pack_key(&values, p->name), p->value);
    Map changes = pack_map(pack_key(message, "changes"), live->count);
    for (const Parameter *p = live->of; p < live->of + live->count; p++)
        if (p->change)
            pack_integer(pack_key(&changes, p->name), p->change);
}

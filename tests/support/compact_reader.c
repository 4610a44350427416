/* Gives the example client's reader each message on standard input, after a length of four bytes. The first is the
 * `ready`. For each of the others it prints the plan's state, input and tube at their ends, or "bad". */
#include <stdio.h>
#include <stdlib.h>

#include "plans.h"

static void print_end(const Spline *spline)
{
    for (int i = 0; i < spline->variables && spline->segments; i++)
        printf("%.17g ", spline_at(spline, i, spline_end(spline)));
}

int main(void)
{
    static Loop loop;
    static Live live;
    uint32_t size;
    for (int n = 0; fread(&size, sizeof size, 1, stdin) == 1; n++) {
        char *data = malloc(size + 1);
        msgpack_unpacked unpacked;
        msgpack_unpacked_init(&unpacked);
        const bool parsed = fread(data, 1, size, stdin) == size &&
                            msgpack_unpack_next(&unpacked, data, size, NULL) == MSGPACK_UNPACK_SUCCESS;
        Reader in = {parsed ? unpacked.data : (msgpack_object){.type = MSGPACK_OBJECT_NIL}, true};
        Plan plan = {.t = get_integer(&in, "t")};
        if (n == 0) {
            loop = (Loop){.states = count_of(get(&in, "states")), .inputs = count_of(get(&in, "inputs"))};
            loop_read(&loop, &in);
        } else if (plan_read(&plan, &in, &loop, &live)) {
            print_end(&plan.state);
            print_end(&plan.input);
            print_end(&plan.tube);
            puts("");
        } else {
            puts("bad");
        }
        plan_free(&plan);
        msgpack_unpacked_destroy(&unpacked);
        free(data);
    }
    return 0;
}

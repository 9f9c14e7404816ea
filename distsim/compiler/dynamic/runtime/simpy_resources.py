"""Shortcuts for requesting and releasing SimPy's `Resource` and `PriorityResource`."""

from __future__ import annotations

from distsim.compiler.dynamic.lowlevel.intrinsics import stack_words
from distsim.compiler.dynamic.lowlevel.language import Words, inline, native
from distsim.compiler.dynamic.runtime import attributes, calls, functions, lists, simpy_events
from distsim.compiler.dynamic.runtime.layout import (
    BY_IDENTITY,
    DECLINED,
    LIST,
    LIST_SHAPE,
    NONE,
    NOTHING,
    TRUE,
    Function,
    Instance,
    List,
    Value,
)
from distsim.compiler.dynamic.runtime.simpy_roles import (
    ENVIRONMENT,
    GRANTED_REQUEST,
    PENDING_EVENT,
    RESOURCE,
    ResourceFields,
    engine,
    environment_fields,
    plays,
)
from distsim.compiler.dynamic.runtime.symbols import symbol_named
from distsim.compiler.dynamic.runtime.values import (
    class_of,
    float_of,
    has_shape,
    is_number,
    kind_of,
)

_ENV = symbol_named("env")
_USERS = symbol_named("users")
_USAGE_SINCE = symbol_named("usage_since")
_RESOURCE = symbol_named("resource")
_RELEASE = symbol_named("release")
_PUT_QUEUE = symbol_named("put_queue")
_GET_QUEUE = symbol_named("get_queue")


@inline
def _fields(resource: Value) -> ResourceFields:
    """Return the fields of an object that plays `RESOURCE`."""
    return ResourceFields(Instance(resource).fields)


@inline
def _users_of(resource: Value) -> List:
    """Return the users of a resource that the shortcuts may work on, or else 0."""
    if plays(resource, RESOURCE) and plays(_fields(resource).env, ENVIRONMENT):
        users = attributes.field_of(resource, _USERS)
        if has_shape(users, LIST_SHAPE) and is_number(_fields(resource).capacity):
            return List(users)
    return List(0)


@inline
def _has_room(resource: Value, users: List) -> bool:
    """Tell whether a resource can take another user."""
    return float(users.length) < float_of(_fields(resource).capacity)


@native
def _grant(resource: Value, users: List, request: Value) -> Value:
    """Make a request one of a resource's users."""
    env = _fields(resource).env
    lists.append(users, request)
    if not attributes.set_attribute(request, _USAGE_SINCE, environment_fields(env).now):
        return NOTHING
    return simpy_events.trigger(request, env, TRUE, NONE)


@native
def _is_sorted_queue(queue: Value) -> bool:
    """Tell whether a queue is that of a `PriorityResource`."""
    return kind_of(queue) == LIST and class_of(queue) == engine.sorted_queue


@inline
def _grant_first(resource: Value, users: List) -> Value:
    """Grant the first waiting request if there is room, or return `DECLINED`."""
    queue = _fields(resource).put_queue
    if has_shape(queue, LIST_SHAPE) or _is_sorted_queue(queue):
        if not List(queue).length:
            return NONE
        request = List(queue).items[0]
        is_plain = plays(request, PENDING_EVENT)
        if is_plain and attributes.field_of(request, _ENV) == _fields(resource).env:
            if not _has_room(resource, users):
                return NONE
            return _grant(resource, users, lists.remove_at(List(queue), 0))
    return DECLINED


@inline
def _is_empty(queue: Value) -> bool:
    """Tell whether a queue is a plain list with nothing in it."""
    return has_shape(queue, LIST_SHAPE) and not List(queue).length


@native
def trigger_put(function: Function, arguments: Words, count: int, names: Words) -> Value:
    """Stand in for `BaseResource._trigger_put`."""
    if count == 2 and not names and _is_empty(attributes.field_of(arguments[0], _PUT_QUEUE)):
        return NONE
    users = _users_of(arguments[0]) if count == 2 and not names else List(0)
    result = _grant_first(arguments[0], users) if users else DECLINED
    if result == DECLINED:
        return functions.call_source(function, arguments, count, names)
    return result


@native
def trigger_get(function: Function, arguments: Words, count: int, names: Words) -> Value:
    """Stand in for `BaseResource._trigger_get`, if nothing waits."""
    if count == 2 and not names and _is_empty(attributes.field_of(arguments[0], _GET_QUEUE)):
        return NONE
    return functions.call_source(function, arguments, count, names)


@native
def new_request(function: Function, arguments: Words, count: int, names: Words) -> Value:
    """Stand in for a call of `Request`."""
    users = _users_of(arguments[0]) if count == 1 and not names else List(0)
    if not users or not has_shape(_fields(arguments[0]).put_queue, LIST_SHAPE):
        return functions.call_source(function, arguments, count, names)
    resource = arguments[0]
    env = _fields(resource).env
    request = simpy_events.new_event(engine.request_shape, 7)  # with room for being granted
    fields = Words(request.fields)
    fields[0] = env
    fields[1] = simpy_events.one_callback(calls.new_method(engine.trigger_get, resource))
    fields[2] = resource
    fields[3] = environment_fields(env).active_process

    lists.append(List(_fields(resource).put_queue), request)
    result = _grant_first(resource, users)
    if result == DECLINED:
        result = calls.call_2(engine.trigger_put, resource, NONE)
    return request if result else NOTHING


@inline
def _place_among(users: List, request: Value) -> int:
    """Return the place of a request among users that equal only themselves, or else -1."""
    for index in range(users.length):
        user = users.items[index]
        if class_of(user).flags & BY_IDENTITY:
            if user != request:
                continue
            return index
        break
    return -1


@native
def new_release(function: Function, arguments: Words, count: int, names: Words) -> Value:
    """Stand in for a call of `Release`."""
    users = _users_of(arguments[0]) if count == 2 and not names else List(0)
    place = _place_among(users, arguments[1]) if users else -1
    waiting = _fields(arguments[0]).get_queue if place >= 0 else NONE
    if not _is_empty(waiting):
        return functions.call_source(function, arguments, count, names)
    resource = arguments[0]
    env = _fields(resource).env
    lists.remove_at(users, place)

    release = simpy_events.new_event(engine.release_shape, 7)
    fields = Words(release.fields)
    fields[0] = arguments[1]
    fields[1] = env
    fields[2] = simpy_events.one_callback(calls.new_method(engine.trigger_put, resource))
    fields[3] = resource
    fields[4] = environment_fields(env).active_process
    fields[5] = TRUE
    fields[6] = NONE
    return release if simpy_events.enqueue_now(env, release, simpy_events.NORMAL) else NOTHING


@native
def enter_request(function: Function, arguments: Words, count: int, names: Words) -> Value:
    """Stand in for `Put.__enter__`."""
    if names or count != 1:
        return functions.call_source(function, arguments, count, names)
    return arguments[0]


@native
def exit_request(function: Function, arguments: Words, count: int, names: Words) -> Value:
    """Stand in for `Request.__exit__`, if the request was granted and nothing was raised."""
    if names or count != 4 or arguments[1] != NONE or not plays(arguments[0], GRANTED_REQUEST):
        return functions.call_source(function, arguments, count, names)
    passed = stack_words(2)
    passed[0] = attributes.get_attribute(arguments[0], _RESOURCE)
    passed[1] = arguments[0]
    release = attributes.load_method(passed[0], _RELEASE) if passed[0] else NOTHING
    return NONE if release and calls.call_method(release, passed, 2, Words(0)) else NOTHING

"""Refusals that reach a client under a status code of their own. Bad input is `InputError`."""

import grpc


class Refusal(RuntimeError):
    code: grpc.StatusCode


class NotFound(Refusal):
    code = grpc.StatusCode.NOT_FOUND


class Conflict(Refusal):
    code = grpc.StatusCode.ALREADY_EXISTS


class NotNow(Refusal):
    code = grpc.StatusCode.FAILED_PRECONDITION


class QueueFull(Refusal):
    code = grpc.StatusCode.RESOURCE_EXHAUSTED


class StoreFull(Refusal):
    code = grpc.StatusCode.RESOURCE_EXHAUSTED


class EvaluatorFailed(Refusal):
    code = grpc.StatusCode.INTERNAL


class Unauthenticated(Refusal):
    code = grpc.StatusCode.UNAUTHENTICATED


class Forbidden(Refusal):
    code = grpc.StatusCode.PERMISSION_DENIED


class Unavailable(Refusal):
    code = grpc.StatusCode.UNAVAILABLE

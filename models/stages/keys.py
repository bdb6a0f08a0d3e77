"""Every kind of stage has these keys."""

from enum import Enum, auto
from typing import Annotated, Any, ClassVar, Literal, Self

from pydantic import Field, PlainValidator, PrivateAttr, model_validator

from beamdsp.models.errors import InputError
from beamdsp.models.fixed.formats import Format
from beamdsp.models.fixed.rounding import Overflow, Rounding
from beamdsp.models.keys import Identifier, Keys, Width

Structure = Literal["literal", "sparse", "factored", "delta", "fir", "merged"]


class Role(Enum):
    """A stage marks a key with its role in `Annotated`, so that no other class need list it."""

    WIDTH = auto()
    """The key takes a choice from the search for widths."""
    LAYOUT = auto()
    """The key speaks of a part that only the literal structure has."""
    TUNING = auto()
    """The key means nothing unless the stage is tunable."""


def _parse_tunable(value: object) -> bool | tuple[str, ...]:
    if isinstance(value, bool):
        return value
    if isinstance(value, tuple) and all(isinstance(key, str) for key in value):
        return value or False
    raise InputError('it must be true or false, or a list of keys such as ["gain"]')


class StageKeys(Keys):
    other_keys = ("from",)

    widths: ClassVar[tuple[str, ...]] = ("coefficient_bits", "state_bits")
    """This kind has these inner widths."""
    settings: ClassVar[tuple[str, ...]] = ()
    """These keys can change at run time."""
    names_its_inputs: ClassVar[bool] = False
    """It gets the fields of the stages that it reads side by side, each as `STAGE.FIELD`."""
    own_structures: ClassVar[tuple[Structure, ...]] = ("literal", "sparse")
    """This kind can be built in these ways, by itself."""

    kind: str
    name: Identifier
    fields: Annotated[tuple[Identifier, ...], Field(min_length=1)] | None = None
    coefficient_bits: Annotated[Width | None, Role.WIDTH] = None
    state_bits: Annotated[Width | None, Role.WIDTH] = None
    output: Annotated[Format | None, Role.WIDTH] = None
    output_bits: Annotated[Width | None, Role.WIDTH] = None
    rounding: Rounding = "even"
    overflow: Overflow = "saturate"
    structure: Structure | None = None
    tunable: Annotated[bool | tuple[str, ...], PlainValidator(_parse_tunable)] = False
    headroom_bits: Annotated[int, Field(ge=1, le=16), Role.TUNING] = 1
    _from: tuple[str, ...] = PrivateAttr(("",))

    @model_validator(mode="after")
    def _check_widths(self) -> Self:
        if self.output and self.output_bits:
            raise InputError("give output or output_bits, not both")
        for key in StageKeys.widths:
            if getattr(self, key) and key not in self.widths:
                raise InputError(f"a {self.kind} stage has nothing for {key} to set; remove it")
        return self

    @model_validator(mode="after")
    def _check_tuning(self) -> Self:
        if not self.tunable:
            for key in self.stated(Role.TUNING):
                raise InputError(f"{key} goes with tunable = true")
            return self
        if not self.settings:
            raise InputError(f"a {self.kind} stage has nothing to set at run time; remove tunable")
        if self.overflow == "wrap":
            raise InputError('a tunable stage always saturates; remove overflow = "wrap"')
        if not self.is_literal:
            raise InputError('a tunable stage has only structure = "literal"')
        for key in () if self.tunable is True else self.tunable:
            if key not in self.settings:
                raise InputError(
                    f"tunable lists {key!r}; a {self.kind} stage can set only "
                    f"{', '.join(self.settings)} at run time"
                )
            if getattr(self, key) is None:
                raise InputError(f"tunable lists {key!r}, which the stage does not give")
        return self

    @model_validator(mode="after")
    def _check_structure(self) -> Self:
        if self.structure not in (None, "merged", *self.own_structures):
            raise InputError(
                f"a {self.kind} stage has no structure {self.structure!r}; use one of "
                f"{', '.join(self.own_structures)}"
            )
        for key in self.stated(Role.LAYOUT):
            if self.structure not in (None, "literal", "sparse"):
                raise InputError(f"structure = {self.structure!r} has no {key}; remove it")
        return self

    def stated(self, role: Role) -> list[str]:
        """Give the keys of this role that have been given a value."""
        marked = (key for key, field in type(self).model_fields.items() if role in field.metadata)
        return [key for key in marked if key in self.model_fields_set and getattr(self, key)]

    @property
    def stated_formats(self) -> list[Format]:
        """These are the formats that `output` gives: one, or in a formula one for each field."""
        given: Any = self.output
        return [*given.values()] if isinstance(given, dict) else [*filter(None, [given])]

    def output_with(self, old: Format, new: Format) -> object:
        """Give `output` with a new format in the place of an old one."""
        given: Any = self.output
        return (
            {f: new if own == old else own for f, own in given.items()}
            if isinstance(given, dict)
            else new
        )

    def tunes(self, key: str) -> bool:
        """Tell whether `key` can change at run time."""
        return key in (self.settings if self.tunable is True else self.tunable or ())

    @property
    def sources(self) -> tuple[str, ...]:
        """These are the entries of its key `from`, in which the input has an empty name."""
        return self._from

    @property
    def reads(self) -> tuple[str, ...]:
        """It takes the results of the stages with these names."""
        return tuple(source.partition(".")[0] for source in self._from)

    @property
    def picks(self) -> tuple[str, ...]:
        """For each stage that it reads, this has the one field that it takes, or else nothing."""
        return tuple(source.partition(".")[2] for source in self._from)

    @property
    def joins(self) -> bool:
        return len(self._from) > 1 or any(self.picks) or self.names_its_inputs

    @property
    def held(self) -> tuple[str, ...]:
        """Those of `reads` have a rate of their own."""
        return ()

    def reading(self, *sources: str) -> Self:
        """Give the stage with these sources, each as `STAGE` or `STAGE.FIELD`."""
        stage = self.model_copy()
        stage._from = sources
        return stage

    @property
    def is_literal(self) -> bool:
        return self.structure in (None, "literal")

    @property
    def truncates(self) -> bool:
        """Tell whether its filters may drop the low bits of each product."""
        return False

    @property
    def chooses_rounding(self) -> bool:
        return not self.is_literal and "rounding" not in self.model_fields_set

    @property
    def inner_rounding(self) -> Rounding:
        """Dropping bits takes no logic, and the proof makes up for it with one more of them."""
        return "floor" if self.chooses_rounding else self.rounding

"""Polygons and their attributes, from GeoJSON, shapefiles, GeoPackages and GMT's tables."""

import dataclasses
import json
import os
import re
import tempfile
import zipfile
from collections.abc import Iterator, Mapping
from pathlib import Path, PurePosixPath
from typing import Any

import numpy as np
import shapely

from jaxflex._errors import InputError, require
from jaxflex.io.crs import parse_crs
from jaxflex.io.guards import library_errors, read_head

FORMATS = "GeoJSON, a shapefile, a GeoPackage or a GMT table"
OWN_COORDINATES = "map"
"""The `crs` of polygons that are in the coordinates of whichever map they are used with."""
LARGEST_TEXT = 100_000_000
LARGEST_FILE = 1_000_000_000
"""The limits on the size of a file, in bytes."""

_SHAPEFILE = b"\x00\x00\x27\x0a"
_SUFFIXES = (".shp", ".gpkg", ".geojson", ".gmt")
_SIDECARS = (".shx", ".dbf", ".prj", ".cpg")
_SEPARATOR = r"[ \t]*[,;][ \t]*|[ \t]+"
_TABLE = re.compile(rf"(\s*#.*\n)*\s*(>|[-+.\deE]+({_SEPARATOR})[-+.\deE]+[ \t]*\n)")


class UnknownFormatError(InputError):
    """A file is in none of the formats of polygons."""


@dataclasses.dataclass(frozen=True)
class Feature:
    """Some polygons that share their attributes. Each polygon is a list of rings: its outline, and then its holes."""

    polygons: list[list[np.ndarray]]
    attributes: Mapping[str, Any]


@dataclasses.dataclass(frozen=True, repr=False)
class Polygons:
    """Features in one coordinate system, which is None if it is not stated."""

    features: list[Feature]
    crs: str | None
    label: str

    def __repr__(self) -> str:
        return f"<{len(self.features)} features of {self.label}, with the attributes {_listed(self.names)}>"

    @property
    def names(self) -> list[str]:
        """The names of the features' attributes."""
        return list(dict.fromkeys(name for feature in self.features for name in feature.attributes))

    def values(self, name: str) -> list[str]:
        """One attribute of each feature, as text."""
        if name not in self.names:
            raise InputError(f"{self.label} has no attribute {name!r}; it has {_listed(self.names)}")
        return [_as_text(feature.attributes.get(name)) for feature in self.features]

    def grouped(self, by: str | None) -> dict[str, "Polygons"]:
        """The features that share each value of an attribute. Features that have no attributes are numbered."""
        usual = [name for name in self.names if name.lower() == "name" or len(self.names) == 1]
        if by is None and self.names and not usual:
            raise InputError(f"choose the attribute that names the regions, with by (--by): {_listed(self.names)}")
        by = usual[0] if by is None and usual else by
        keys = [str(index + 1) for index in range(len(self.features))] if by is None else self.values(by)
        groups: dict[str, Polygons] = {}
        for key, feature in zip(keys, self.features, strict=True):
            groups.setdefault(key, dataclasses.replace(self, features=[])).features.append(feature)
        return groups


def polygons(
    source: Any, *, where: Mapping[str, Any] | None = None, layer: str | None = None, crs: Any = None
) -> Polygons:
    """Read polygons, and choose among them. The result serves as a region in any claim.

    Args:
        source: the path of GeoJSON, a shapefile, a GeoPackage or a GMT table, which may be zipped; GeoJSON as a
            dictionary; or an object with a `__geo_interface__`, as those of shapely and geopandas.
        where: the value, or a list of values, that each named attribute must have, as in `{"type": "craton"}`.
        layer: which one, if a GeoPackage or a zip archive holds several.
        crs: their coordinate system, as in "EPSG:3577", or "map" for the map's own coordinates. It overrules the
            source's.

    Examples:
        >>> outline = [[-100, 40], [-90, 40], [-90, 50], [-100, 50], [-100, 40]]  # longitude, latitude
        >>> region = jf.claims.polygons({"type": "Polygon", "coordinates": [outline]})
    """
    if isinstance(source, str | os.PathLike):
        source = _read(Path(source).expanduser(), layer)
    elif layer is not None:
        raise InputError("only a file has layers")
    elif not isinstance(source, Polygons):
        geojson = getattr(source, "__geo_interface__", source)
        source = _from_geojson(geojson, "the GeoJSON", getattr(source, "crs", None))
    features = [feature for feature in source.features if feature.polygons]
    found = Polygons(features, source.crs if crs is None else _crs_text(crs), source.label)
    _check(found)
    if not isinstance(where, Mapping | None):
        raise InputError(f'where must give attributes their values, as in {{"name": "Tibet"}}, not {where!r}')
    for name, wanted in (where or {}).items():
        values = found.values(name)
        texts = {_as_text(each) for each in (wanted if np.ndim(wanted) or isinstance(wanted, set) else [wanted])}
        if not texts or texts - set(values):
            missing = _listed(sorted(texts - set(values)))
            raise InputError(f"no feature of {found.label} has {name} = {missing}; the values are {_listed(values)}")
        chosen = [feature for feature, value in zip(found.features, values, strict=True) if value in texts]
        found = dataclasses.replace(found, features=chosen)
    return found


def _check(found: Polygons) -> None:
    rings = [ring for feature in found.features for polygon in feature.polygons for ring in polygon]
    if not rings or any(ring.shape[1:] != (2,) or len(ring) < 3 for ring in rings):
        raise InputError(f"{found.label} must hold polygons or closed lines, with three corners or more in each ring")
    if not all(np.isfinite(ring).all() for ring in rings):
        raise InputError(f"{found.label} has a corner that is not a finite number")
    if found.crs not in (None, OWN_COORDINATES) and parse_crs(found.crs) is None:
        raise InputError(
            f"the crs of {found.label}, {str(found.crs)[:80]!r}, is not one that pyproj knows: "
            "state it with the crs of claims.polygons (--crs)"
        )


def _as_text(value: Any) -> str:
    """An attribute as it would be typed, so that 3, 3.0 and "3" are equal."""
    if value is None or value != value:
        return ""
    return str(int(value)) if isinstance(value, float | np.floating) and value.is_integer() else str(value).strip()


def _listed(names: list[str]) -> str:
    distinct = list(dict.fromkeys(names))
    return ", ".join([*map(repr, distinct[:20]), *["..."] * (len(distinct) > 20)]) or "none"


def _chosen_layer(names: list[str], layer: str | None, path: Path) -> str:
    if layer not in names and (layer is not None or len(names) != 1):
        raise InputError(
            f"the layers of polygons in {path} are {_listed(names)}: "
            "choose one with the layer of claims.polygons (--layer)"
        )
    return names[0] if layer is None else layer


def _read(path: Path, layer: str | None) -> Polygons:
    """The format is told by the content, so that GDAL is handed no file that points to others."""
    if not path.is_file():
        raise InputError(f"{path}: no such file")
    with library_errors(path, "polygons"):
        head = read_head(path, 65536)
        if head.startswith(b"PK\x03\x04"):
            return _from_zip(path, layer)
        encoding = json.detect_encoding(head)
        start = head.decode(encoding, "replace").replace("\r", "\n")
        is_binary = head.startswith((_SHAPEFILE, b"SQLite format 3"))
        if not (is_binary or start.lstrip().startswith("{") or _TABLE.match(start)):
            raise UnknownFormatError(f"{path} is not {FORMATS}")
        size, limit = path.stat().st_size, LARGEST_FILE if is_binary else LARGEST_TEXT
        if size > limit:
            raise InputError(f"{path} is over the limit of {limit:,} bytes")
        if head.startswith(_SHAPEFILE) and size < 2 * int.from_bytes(head[24:28]):
            raise InputError(f"{path} is cut short: it is smaller than its header says")
        if is_binary:
            return _from_gdal(path, layer, path)
        if layer is not None:
            raise InputError(f"{path} has no layers")
        text = path.read_text(encoding, "replace")
        if start.lstrip().startswith("{"):
            return _from_geojson(json.loads(text), str(path))
        if "@VGMT" not in start:
            return _from_table(text, path)
        with tempfile.TemporaryDirectory() as folder:
            # GDAL knows this format by its ending, and takes a blank line for the end of the file.
            copy = Path(folder, "polygons.gmt")
            copy.write_text("".join(f"{line.strip()}\n" for line in text.splitlines() if line.strip()), "utf-8")
            return _from_gdal(copy, None, path)


def _from_zip(path: Path, layer: str | None) -> Polygons:
    with zipfile.ZipFile(path) as archive, tempfile.TemporaryDirectory() as folder:
        members = {PurePosixPath(each.filename): each for each in archive.infolist()}
        files = [name for name in members if name.suffix.lower() in _SUFFIXES and not name.name.startswith(".")]
        if not files:
            raise UnknownFormatError(f"{path} does not hold {FORMATS}")
        chosen = files[0]
        if len(files) > 1 or chosen.suffix.lower() != ".gpkg":
            is_unique = len({name.stem for name in files}) == len(files)
            names = [name.stem if is_unique else str(name) for name in files]
            chosen, layer = files[names.index(_chosen_layer(names, layer, path))], None
        parts = {
            name.suffix.lower(): member
            for name, member in members.items()
            if name == chosen or (name.suffix.lower() in _SIDECARS and name == chosen.with_suffix(name.suffix))
        }
        if sum(member.file_size for member in parts.values()) > LARGEST_FILE:
            raise InputError(f"{path} unpacks to more than the limit of {LARGEST_FILE:,} bytes")
        for suffix, member in parts.items():
            Path(folder, f"polygons{suffix}").write_bytes(archive.read(member))
        copy = Path(folder, f"polygons{chosen.suffix.lower()}")
        if zipfile.is_zipfile(copy):
            raise InputError(f"{path} holds another archive: unpack it")
        try:
            return dataclasses.replace(_read(copy, layer), label=str(path))
        except InputError as error:
            raise InputError(str(error).replace(str(copy), f"{chosen} in {path}")) from error


def _from_gdal(file: Path, layer: str | None, path: Path) -> Polygons:
    try:
        pyogrio = require("pyogrio", "formats")
    except ImportError as error:
        raise InputError(f"{path} is a shapefile, a GeoPackage or in GMT's OGR format: {error}") from error
    if file.suffix.lower() == ".shp" and not any(file.with_suffix(each).exists() for each in (".shx", ".SHX")):
        raise InputError(f"{path} needs the .shx file that came with it, and the .dbf and the .prj if it has them")
    layers = [(name, kind) for name, kind in pyogrio.list_layers(file.absolute()) if kind and "Point" not in kind]
    areas = [name for name, kind in layers if "Line" not in kind or name == layer]
    layer = _chosen_layer(areas or [name for name, _ in layers], layer, path) if layers else None
    encoding = "utf-8" if file.suffix == ".gmt" else None  # The other formats state theirs.
    about, _, shapes, columns = pyogrio.raw.read(file.absolute(), layer=layer, encoding=encoding, force_2d=True)
    rows = [
        {name: column[row] for name, column in zip(about["fields"], columns, strict=True)} for row in range(len(shapes))
    ]
    geometries = shapely.from_wkb(shapes, on_invalid="fix")
    features = [
        Feature(list(_rings(shape.__geo_interface__)), row)
        for shape, row in zip(geometries, rows, strict=True)
        if shape is not None
    ]
    # A GeoPackage must name a system, and has these for none.
    is_stated = about["crs"] and not re.search("Undefined (Cartesian |geographic )?SRS", about["crs"], re.IGNORECASE)
    return Polygons(features, about["crs"] if is_stated else None, str(path))


def _from_table(text: str, path: Path) -> Polygons:
    """GMT's plain table. A line of ">" begins a ring, in which -Ph marks a hole, -L gives a name and -Z a value."""
    segments: list[tuple[str, list[list[float]]]] = [("", [])]
    for number, line in enumerate(map(str.strip, text.splitlines()), 1):
        if line.startswith(">"):
            segments.append((line[1:].strip(), []))
        elif line and not line.startswith("#"):
            try:
                x, y = map(float, re.split(_SEPARATOR, line)[:2])
            except ValueError:
                raise InputError(f"line {number} of {path} must begin with x and y, and is {line[:60]!r}") from None
            if re.search(r"\d,\d", line) and re.search(r"[\d][ \t]*[ \t;][ \t]*[-+\d]", line):
                raise InputError(f"line {number} of {path} has decimal commas: write points instead")
            segments[-1][1].append([x, y])
    features: list[Feature] = []
    for header, corners in (segment for segment in segments if segment[1]):
        if re.search(r"(^|\s)-Ph\b", header) and features:
            features[-1].polygons[0].append(np.array(corners))
            continue
        flags = {
            flag: value.strip("\"'") for flag, value in re.findall(r"""(?<!\S)-([LZ])("[^"]*"|'[^']*'|\S+)""", header)
        }
        attributes = {"name": flags.get("L", re.sub(r"(?<!\S)-[A-Z]\S*", "", header).strip()), "z": flags.get("Z")}
        features.append(Feature([[np.array(corners)]], {name: value for name, value in attributes.items() if value}))
    return Polygons(features, None, str(path))


def _from_geojson(geojson: Any, label: str, crs: Any = None) -> Polygons:
    try:
        members = geojson["features"] if geojson["type"] == "FeatureCollection" else [geojson]
        geometries = [member.get("geometry", member) or {"type": None} for member in members]
        features = [
            Feature(list(_rings(geometry)), dict(member.get("properties") or {}))
            for member, geometry in zip(members, geometries, strict=True)
        ]
        stated = [crs] if crs else [part["crs"] for part in (geojson, *members, *geometries) if part.get("crs")]
        systems = {_crs_text(each) for each in stated}
    except (KeyError, IndexError, TypeError, ValueError, AttributeError) as error:
        raise InputError(f"{label} is not valid GeoJSON") from error
    if len(systems) > 1:
        raise InputError(f"{label} states several coordinate systems: {_listed(sorted(systems))}")
    return Polygons(features, systems.pop() if systems else None, label)


def _crs_text(crs: Any) -> str:
    """A coordinate system as text, from a pyproj object, a code, a text, or the `crs` member of old GeoJSON."""
    if isinstance(crs, Mapping):
        properties = crs.get("properties") or {}
        crs = properties.get("name") or properties.get("code") or json.dumps(crs)
    return f"EPSG:{crs}" if str(crs).isdigit() else str(crs)


def _rings(geometry: Mapping[str, Any]) -> Iterator[list[np.ndarray]]:
    """The rings of each polygon in a geometry of GeoJSON. A closed line counts as an outline."""
    kind = geometry["type"] or ""
    for member in geometry.get("geometries", ()):
        yield from _rings(member)
    if kind.endswith(("Polygon", "LineString")):
        parts = geometry["coordinates"] if kind.startswith("Multi") else [geometry["coordinates"]]
        for part in filter(len, parts):
            rings = [np.array([at[:2] for at in ring], float) for ring in (part if "Polygon" in kind else [part])]
            if "Polygon" in kind or (len(part) > 3 and (rings[0][0] == rings[0][-1]).all()):
                yield rings

"""Write the modes in an Abaqus .odb as a jaxrel model.

    abaqus python export_odb.py JOB.odb [--step NAME] [--units mm-t-s] [--out FILE] [--no-preload]

A static step is written as a static result. This script has NOT been run against Abaqus: it was
written from the documented scripting interface, and tested against a stand-in for it. Compare the
peak stresses that it prints with Abaqus/Viewer's before relying on it.

It stands alone, and keeps to what Python 2.7 has, since Abaqus had that until its 2024 release.
"""

# Abaqus's repositories are no dicts, and need `.keys()`.
# ruff: noqa: B905, UP004, UP010, UP031, RUF005, RUF046, SIM118, PTH122
# mypy: ignore-errors

from __future__ import division, print_function

import argparse
import os
import re
import sys

import numpy as np

# Abaqus orders the shears 12, 13, 23, and leaves out what an element lacks, so go by the labels.
COMPONENTS = ("S11", "S22", "S33", "S12", "S23", "S13")
SOLIDS = {
    4: "tetra",
    5: "pyramid",
    6: "wedge",
    8: "hexahedron",
    10: "tetra10",
    15: "wedge15",
    20: "hexahedron20",
}
SHELLS = {3: ("triangle", 3), 6: ("triangle", 3), 4: ("quad", 4), 8: ("quad", 4), 9: ("quad", 4)}
NO_STRESS = re.compile(r"MASS|ROTARYI|R[23]D|RB[23]D|RAX|DCOUP|DASHPOT|SFM")
# In these, S is a force or the traction in a gap.
NOT_A_STRESS = re.compile(r"SPRING|DASHPOT|GAP|JOINT|ITS|CONN|GK|PSI")

# A location is an instance, a part, an element (0 where averaged), a section point, and a node.
INSTANCE, PART, ELEMENT, POINT, NODE = range(5)

PRELOAD = (
    "The stress of the step %s, which is static and comes before the modes, is added to every "
    "stress as a preload. If that load does not act in service, set preload to false."
)


class Unusable(Exception):
    pass


class Assembly(object):
    """The instances' nodes and elements, and the material of each element."""

    def __init__(self, odb):
        self.instances = [odb.rootAssembly.instances[k] for k in odb.rootAssembly.instances.keys()]
        self.numbers = {each.name: number for number, each in enumerate(self.instances)}
        self.own_elements = getattr(odb.rootAssembly, "elements", None) or ()
        self.parts, self.part_of = [], []
        for instance in self.instances:
            owners = {}
            for assignment in instance.sectionAssignments:
                section = odb.sections[assignment.sectionName]
                part = self.part(getattr(section, "material", "") or assignment.sectionName)
                owners.update((element.label, part) for element in assignment.region.elements)
            self.part_of.append(owners)

    def part(self, name):
        if name not in self.parts:
            self.parts.append(name)
        return self.parts.index(name)

    def parts_of(self, number, labels):
        owners, name = self.part_of[number], self.instances[number].name
        return [owners[label] if label in owners else self.part(name) for label in labels]


def stress_blocks(frame, position):
    field = frame.fieldOutputs["S"].getSubset(position=position)
    blocks = [block for block in field.bulkDataBlocks if block.instance is not None]
    return [block for block in blocks if not NOT_A_STRESS.match(block.baseElementType)]


def is_local(block):
    axes = getattr(block, "localCoordSystem", None)
    return axes is not None and len(axes) > 0


def lay_out(assembly, blocks):
    """The locations, the location of each row of the blocks, and whether any has its own axes.

    Solids are averaged at their nodes within a material. Stresses in an element's axes cannot be.
    """
    keys, families = [], set()
    for block in blocks:
        number, labels = assembly.numbers[block.instance.name], np.array(block.elementLabels)
        solid = block.baseElementType.startswith("C3D")
        averaged = solid and not is_local(block) and block.sectionPoint is None
        families.add("global" if averaged else "bar" if block.baseElementType[0] in "BT" else "own")
        key = np.zeros((len(labels), 5), np.int64)
        key[:, INSTANCE], key[:, PART] = number, assembly.parts_of(number, labels.tolist())
        key[:, ELEMENT] = 0 if averaged else labels
        key[:, POINT] = 0 if block.sectionPoint is None else block.sectionPoint.number
        key[:, NODE] = block.nodeLabels
        keys.append(key)
    places, rows = np.unique(np.concatenate(keys), axis=0, return_inverse=True)
    return places, rows.ravel(), len(families) > 1 or "own" in families


def stress_at(blocks, rows, count):
    values = []
    for block in blocks:
        data, labels = np.array(block.data, float), list(block.componentLabels)
        tensor = np.zeros((len(data), 6))
        for column, name in enumerate(COMPONENTS):
            if name in labels:
                tensor[:, column] = data.reshape(len(data), -1)[:, labels.index(name)]
        values.append(tensor)
    values = np.concatenate(values)
    if len(values) != len(rows):
        raise Unusable("the frames have stresses for different elements.")
    sums = [np.bincount(rows, column, count) for column in values.T]
    return np.array(sums).T / np.bincount(rows, minlength=count)[:, None]


def fibres_of(blocks, rows, count):
    fibres, start = np.zeros(count, int), 0
    for block in blocks:
        words = getattr(block.sectionPoint, "description", "")
        own, start = rows[start : start + len(block.data)], start + len(block.data)
        fibres[own] = -1 if "SNEG" in words else 1 if "SPOS" in words else 0
    return fibres


def cell_of(element):
    """The kind of cell, and its nodes."""
    nodes = list(element.connectivity)
    if element.type.startswith("C3D") or element.type.startswith("SC"):
        return SOLIDS.get(len(nodes)), nodes
    if element.type[0] in "SM" and len(nodes) in SHELLS:
        return SHELLS[len(nodes)][0], nodes[: SHELLS[len(nodes)][1]]
    return ("line", [nodes[0], nodes[-1]]) if element.type[0] in "BT" else (None, nodes)


def stressed_in(instance, blocks):
    own = [block.elementLabels for block in blocks if block.instance.name == instance.name]
    return set(np.concatenate(own).tolist()) if own else set()


def mesh_of(assembly, places, blocks):
    """The arrays of the mesh, and the count of each type of element that has no stress."""
    row_of = {tuple(place): row for row, place in enumerate(places.tolist())}
    points, cells, skipped = np.zeros((len(places), 3)), {}, {}
    for number, instance in enumerate(assembly.instances):
        at = {node.label: node.coordinates for node in instance.nodes}
        for row in np.flatnonzero(places[:, INSTANCE] == number):
            points[row] = at[places[row, NODE]]
        sections = set(places[places[:, INSTANCE] == number, POINT].tolist())
        stressed = stressed_in(instance, blocks)
        for element in instance.elements:
            if element.label not in stressed:
                if not NO_STRESS.match(element.type):
                    skipped[element.type] = skipped.get(element.type, 0) + 1
                continue
            (kind, nodes), (part,) = cell_of(element), assembly.parts_of(number, [element.label])
            own = [(element.label, point) for point in sorted(sections)]
            for owners in (own, [(0, 0)]):
                found = [[row_of.get((number, part) + o + (n,)) for n in nodes] for o in owners]
                found = [rows for rows in found if None not in rows]
                if kind and found:
                    cells.setdefault("cells/" + kind, []).extend(found)
                    break
    for element in assembly.own_elements:  # springs and connectors between instances
        if not NO_STRESS.match(element.type):
            skipped[element.type] = skipped.get(element.type, 0) + 1
    cells["points"] = points
    return cells, skipped


def element_types(assembly, blocks):
    """Rows of a part and a type of element that has stresses in it."""
    pairs = set()
    for number, instance in enumerate(assembly.instances):
        stressed = stressed_in(instance, blocks)
        elements = [element for element in instance.elements if element.label in stressed]
        parts = assembly.parts_of(number, [element.label for element in elements])
        pairs.update((assembly.parts[p], e.type) for p, e in zip(parts, elements))
    return sorted(pairs)


def constant(option, count):
    """The first values of a material's table, or NaN if it has none or they vary."""
    rows = {tuple(row[:count]) for row in getattr(option, "table", ())}
    return list(rows.pop()) if len(rows) == 1 else [np.nan] * count


def materials_of(odb, parts):
    """Each part's modulus, Poisson's ratio and density."""
    known, rows = getattr(odb, "materials", {}), []
    for name in parts:
        material = known[name] if name in known.keys() else None
        elastic = getattr(material, "elastic", None)
        isotropic = str(getattr(elastic, "type", "")) == "ISOTROPIC"
        density = constant(getattr(material, "density", None), 1)
        rows.append(constant(elastic if isotropic else None, 2) + density)
    return np.array(rows, float)


def nodal_values(assembly, frame, name):
    """The nodes that have this vector and its values, by instance and last for the assembly's own
    nodes. None if it was not written."""
    if name not in frame.fieldOutputs.keys():
        return None
    found = [([], [np.zeros((0, 3))]) for _ in range(len(assembly.instances) + 1)]
    for block in frame.fieldOutputs[name].bulkDataBlocks:
        labels, values = found[assembly.numbers.get(getattr(block.instance, "name", None), -1)]
        data = np.array(block.data, float).reshape(len(block.nodeLabels), -1)[:, :3]
        labels.extend(np.array(block.nodeLabels).tolist())
        values.append(np.hstack([data, np.zeros((len(data), 3 - data.shape[1]))]))
    return [(np.array(labels, int), np.concatenate(values)) for labels, values in found]


def shapes_at(assembly, frames, places):
    """None unless every location has its displacement in every frame."""
    shapes = np.empty((len(places), len(frames), 3))
    for column, frame in enumerate(frames):
        found = nodal_values(assembly, frame, "U")
        for number in np.unique(places[:, INSTANCE]):
            own = places[:, INSTANCE] == number
            if found is None or len(np.setdiff1d(places[own, NODE], found[number][0])):
                return None
            labels, values = found[number]
            order = np.argsort(labels)
            shapes[own, column] = values[order[np.searchsorted(labels[order], places[own, NODE])]]
    return shapes


def reactions_of(assembly, frames):
    """Their sum in each frame, or None unless they were written at every node."""
    sums, counts = [], [len(instance.nodes) for instance in assembly.instances]
    for frame in frames:
        found = nodal_values(assembly, frame, "RF")
        if found is None or any(len(own[0]) < count for own, count in zip(found, counts)):
            return None
        sums.append(sum(values.sum(axis=0) for _, values in found))
    return np.array(sums) if np.any(sums) else None


def for_the_check(odb, assembly, frames, places, blocks, others):
    """What the model check holds the stresses and the factors against. `others` names what holds
    energy and has no stress. An .odb does not show contact, so an empty list is not written."""
    types = element_types(assembly, blocks)
    others = others + sorted({kind for _, kind in types if not kind.startswith(("C3D", "SC"))})
    # Stresses in axes of their own cannot be set against the strains of global displacements.
    turned = any(is_local(b) for b in blocks if b.baseElementType.startswith(("C3D", "SC")))
    arrays = {
        "element_types": types,
        "materials": materials_of(odb, assembly.parts),
        "other_stiffness": others or None,
        "shapes": None if turned else shapes_at(assembly, frames, places),
        "reactions": reactions_of(assembly, frames),
    }
    return {name: value for name, value in arrays.items() if value is not None}


def history(step, name, modes):
    """One value for each mode, or None. Abaqus writes these by itself in a frequency step."""
    for key in step.historyRegions.keys():
        outputs = step.historyRegions[key].historyOutputs
        if name in outputs.keys():
            by_mode = {int(round(mode)): value for mode, value in outputs[name].data}
            if all(mode in by_mode for mode in modes):
                return np.array([by_mode[mode] for mode in modes], float)
    return None


def modal_arrays(step, frames):
    modes = [frame.mode for frame in frames]
    arrays = {"mode_numbers": modes, "frequencies": [frame.frequency for frame in frames]}
    eigenvalues, mass = history(step, "EIGVAL", modes), history(step, "GM", modes)
    factors = [history(step, "PF" + axis, modes) for axis in "123"]
    if eigenvalues is not None:
        arrays["frequencies"] = np.sign(eigenvalues) * np.sqrt(np.abs(eigenvalues)) / (2 * np.pi)
    if mass is not None:
        arrays["modal_mass"] = mass
    if all(axis is not None for axis in factors):
        arrays["participation"] = np.array(factors).T
    if (getattr(step, "mass", None) or 0) > 0:
        arrays["total_mass"] = step.mass
    return arrays


def chosen_step(odb, name):
    names = list(odb.steps.keys())
    modal = [each for each in names if "FREQUENCY" in odb.steps[each].procedure.upper()]
    if name is None and len(modal or names) == 1:
        name = (modal or names)[0]
    if name not in names:
        raise Unusable("choose a step with --step: " + ", ".join(names))
    procedure = odb.steps[name].procedure.upper()
    if "COMPLEX" in procedure or not ("FREQUENCY" in procedure or "STATIC" in procedure):
        raise Unusable("the step " + name + " is neither a *FREQUENCY nor a *STATIC step.")
    return name, "STATIC" in procedure


def step_before(odb, modal):
    """The name of the last static step before the modes, if any. One that is a perturbation leaves
    no state behind."""
    found = None
    for name in odb.steps.keys():
        if name == modal:
            return found
        procedure = odb.steps[name].procedure.upper()
        if ("STATIC" in procedure or "VISCO" in procedure) and "PERTURBATION" not in procedure:
            found = name


def preload_at(odb, name, position, assembly, places):
    frames = odb.steps[name].frames
    if len(frames) and "S" in frames[len(frames) - 1].fieldOutputs.keys():
        blocks = stress_blocks(frames[len(frames) - 1], position)
        own, rows, _ = lay_out(assembly, blocks) if blocks else (None, None, None)
        if np.array_equal(own, places):
            return stress_at(blocks, rows, len(places))
    raise Unusable(
        "the step " + name + " preloads the modes, but lacks their stresses. Add S under *ELEMENT "
        "OUTPUT to it, for the same elements; or leave it out with --no-preload."
    )


def notes_of(preloaded_by, skipped):
    notes = []
    if skipped:
        kinds = ", ".join("%d %s" % (skipped[kind], kind) for kind in sorted(skipped))
        notes.append(["skipped-elements", "These elements have no stress: " + kinds + "."])
    if preloaded_by is not None:
        notes.append(["preload-added", PRELOAD % preloaded_by])
    return np.array(notes, str).reshape(-1, 2)


def export(odb, position, step_name=None, preload=True):
    """The arrays of the .npz. `position` is Abaqus's ELEMENT_NODAL."""
    step_name, static = chosen_step(odb, step_name)
    step = odb.steps[step_name]
    frames = [step.frames[index] for index in range(len(step.frames))]
    if static and any(getattr(frame, "loadCase", None) for frame in frames):
        raise Unusable("the step has load cases. Solve each load in a step of its own.")
    if any(getattr(frame, "cyclicModeNumber", None) is not None for frame in frames):
        raise Unusable("it holds cyclic-symmetry modes. Solve the whole structure.")
    frames = frames[-1:] if static else [frame for frame in frames if frame.mode]
    if not frames or any("S" not in frame.fieldOutputs.keys() for frame in frames):
        raise Unusable("no stresses were written. Add S under *ELEMENT OUTPUT to the step.")
    assembly, blocks = Assembly(odb), stress_blocks(frames[0], position)
    if not blocks:
        raise Unusable("no solid, shell or beam has a stress. Write S for the whole model.")
    places, rows, own_axes = lay_out(assembly, blocks)
    arrays, skipped = mesh_of(assembly, places, blocks)
    arrays.update({"static": True} if static else modal_arrays(step, frames))
    arrays.update(jaxrel_model=1, element_axes=own_axes, ids=places[:, NODE])
    arrays.update(parts=assembly.parts, part_index=places[:, PART])
    fibres = fibres_of(blocks, rows, len(places))
    if fibres.any():
        arrays["fibres"] = fibres
    preloaded_by = step_before(odb, step_name) if preload and not static else None
    if preloaded_by is not None:
        arrays["preload"] = preload_at(odb, preloaded_by, position, assembly, places)
    if not static:
        others = sorted(skipped) + ["stiffening by a preload"] * bool(step_before(odb, step_name))
        arrays.update(for_the_check(odb, assembly, frames, places, blocks, others))
    arrays["notes"] = notes_of(preloaded_by, skipped)
    arrays["stress"] = np.empty((len(places), len(frames), 6))
    for column, frame in enumerate(frames):
        arrays["stress"][:, column] = stress_at(stress_blocks(frame, position), rows, len(places))
    return arrays


def print_peaks(arrays):
    for column in range(min(arrays["stress"].shape[1], 5)):
        stress = arrays["stress"][:, column]
        normal = ((stress[:, :3] - np.roll(stress[:, :3], 1, axis=1)) ** 2).sum(axis=1)
        mises = np.sqrt(normal / 2 + 3 * (stress[:, 3:] ** 2).sum(axis=1))
        node = arrays["ids"][mises.argmax()]
        print("frame %d: peak von Mises stress %g at node %d" % (column + 1, mises.max(), node))


def main(arguments=None):
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("odb")
    parser.add_argument("--step", help="needed unless there is one frequency step, or one step")
    parser.add_argument("--units", help="the model's consistent system, such as mm-t-s")
    parser.add_argument("--out", help="JOB.npz by default")
    parser.add_argument("--no-preload", action="store_true", help="leave out the static step")
    options = parser.parse_args(arguments)

    from abaqusConstants import ELEMENT_NODAL
    from odbAccess import openOdb

    odb = openOdb(path=options.odb, readOnly=True)
    try:
        arrays = export(odb, ELEMENT_NODAL, options.step, not options.no_preload)
    except Unusable as error:
        sys.exit("%s: %s" % (options.odb, error))
    finally:
        odb.close()
    if options.units:
        arrays["units"] = options.units
    out = options.out or os.path.splitext(options.odb)[0] + ".npz"
    np.savez(out, **arrays)
    print_peaks(arrays)
    print("wrote " + out)


if __name__ == "__main__":
    main()

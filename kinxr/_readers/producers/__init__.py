"""The known sources of rates, such as the UN. Each module has all that is known of one source's files."""

from kinxr._readers.producers import eurostat, hcd, hfd, hmd, ihme, ons, ssa, un, who, wonder
from kinxr._readers.producers.base import Producer
from kinxr._readers.tables.table import Table

# The first that recognises a table is its producer.
PRODUCERS: tuple[type[Producer], ...] = (
    un.DataPortal,
    un.Spreadsheets,
    un.BulkFiles,
    un.RPackage,
    eurostat.Eurostat,
    wonder.Wonder,
    ihme.Ihme,
    who.Observatory,
    who.WhoMortalityDatabase,
    hcd.CausesOfDeath,
    hfd.FertilityCollection,
    hfd.FertilityDatabase,
    hmd.HumanMortalityDatabase,
    ssa.SocialSecurity,
    ons.NationalLifeTables,
    Producer,
)


def recognise(table: Table) -> Producer:
    producer = next(producer for producer in PRODUCERS if producer.recognises(table))
    table.tell("producer", producer.name)
    table.has_known_producer = producer is not Producer
    return producer(table)

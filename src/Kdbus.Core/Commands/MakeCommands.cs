using System.Text;
using Kdbus.Core.Metadata;
using Kdbus.Core.Rules;
using Kdbus.Core.State;
using Kdbus.Core.Topology;

namespace Kdbus.Core.Commands;

/// <summary>BUS_MAKE, ENDPOINT_MAKE and ENDPOINT_UPDATE.</summary>
internal static class MakeCommands
{
    public static Refusal MakeBus(Handle handle, Request request)
    {
        StructCopy command = request.Command;
        BloomParameters bloom = command.Get(ItemType.BloomParameter).As<BloomParameters>();
        if (!bloom.HasValidSize || bloom.HashCount == 0)
            return Refusal.BadBloomParameters;
        MetadataKinds offered = MetadataKinds.None;
        if (command.Has(ItemType.SendMetadata)
            && !MetadataWriter.TryReadMask(command.Get(ItemType.SendMetadata).As<MetadataKinds>(), out offered))
        {
            return Refusal.BadMetadataMask;
        }
        if (OwnNameIn(request) is not string name)
            return Refusal.BadOwnerPrefix;

        var settings =
            new BusSettings(name, request.Caller.Identity, (NodeAccess)command.Flags, bloom) { CreatorMetadata = offered };
        request.Caller.Describe(offered & MetadataSnapshot.ProcessKinds, settings.CreatorSnapshot);
        Refusal refusal = handle.Domain.MakeBus(settings, out Bus? bus);
        handle.OwnedBus = bus;
        return refusal;
    }

    public static Refusal MakeEndpoint(Handle handle, Request request)
    {
        if (OwnNameIn(request) is not string name)
            return Refusal.BadOwnerPrefix;
        Refusal refusal = handle.Endpoint!.Bus.MakeEndpoint(
            name, request.Caller.Identity, (NodeAccess)request.Command.Flags, out Endpoint? made);
        handle.OwnedEndpoint = made;
        return refusal;
    }

    public static Refusal UpdateEndpoint(Endpoint endpoint, Request request)
    {
        Refusal refusal =
            PolicyTable.Parse(request.Command.Items, request.Caller.CaptureView(), int.MaxValue, out List<PolicyEntry> entries);
        if (refusal != Refusal.None)
            return refusal;
        if (!endpoint.Policy!.CanReplace(endpoint.PolicyEntries, entries))
            return Refusal.PolicyExists;
        endpoint.Policy.Replace(endpoint.PolicyEntries, entries);
        endpoint.PolicyEntries = entries;
        endpoint.Bus.NotifyAccessChanged(null);
        return Refusal.None;
    }

    /// <summary>
    /// Returns the name of the node to make, or null unless it starts with the caller's user ID. That prefix keeps users from
    /// taking each other's names.
    /// </summary>
    private static string? OwnNameIn(Request request)
    {
        string name = Encoding.ASCII.GetString(request.Command.Get(ItemType.MakeName).Text);
        return name.StartsWith($"{request.Caller.Identity.EffectiveUser}-", StringComparison.Ordinal) ? name : null;
    }
}

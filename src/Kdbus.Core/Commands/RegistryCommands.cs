using Kdbus.Core.Names;
using Kdbus.Core.State;
using Kdbus.Core.Topology;

namespace Kdbus.Core.Commands;

/// <summary>NAME_ACQUIRE, NAME_RELEASE, MATCH_ADD and MATCH_REMOVE.</summary>
internal static class RegistryCommands
{
    public static Refusal AcquireName(Bus bus, Connection connection, Request request)
    {
        ReadOnlySpan<byte> name = request.Command.Get(ItemType.Name).Text;
        if (!NameSyntax.IsWellKnownName(name))
            return Refusal.BadName;

        var flags = (NameFlags)request.Command.Flags;
        Refusal refusal = bus.Names.Request(connection, request.Caller, name, flags, NameRules.Kdbus, out bool isQueued);
        if (isQueued)
            request.Command.As<CommandHeader>().ReturnFlags = (ulong)NameFlags.InQueue;
        return refusal;
    }

    public static Refusal ReleaseName(Bus bus, Connection connection, Request request) =>
        bus.Names.Release(connection, request.Command.Get(ItemType.Name).Text);

    public static Refusal AddMatch(Bus bus, Connection connection, Request request)
    {
        StructCopy command = request.Command;
        bool replace = (MatchFlags)command.Flags == MatchFlags.Replace;
        return bus.Matches.Add(connection, command.As<MatchCommand>().Cookie, command.Items, replace);
    }

    public static Refusal RemoveMatch(Bus bus, Connection connection, Request request) =>
        bus.Matches.Remove(connection, request.Command.As<MatchCommand>().Cookie);
}

namespace Kdbus.Core;

/// <summary>NAME_ACQUIRE, NAME_RELEASE, MATCH_ADD and MATCH_REMOVE.</summary>
internal static class RegistryCommands
{
    public static Refusal AcquireName(Connection connection, Request request)
    {
        ReadOnlySpan<byte> name = request.Command.Get(ItemType.Name).Text;
        if (!NameSyntax.IsWellKnownName(name))
            return Refusal.BadName;
        if (NameRegistry.IsAtItsLimit(connection, NameRules.Kdbus))
            return Refusal.TooManyNames;
        if (!Access.MayOwn(connection, request.Caller, name))
        {
            connection.CountDenial();
            return Refusal.OwnDenied;
        }

        Refusal refusal = connection.Bus.Names.Acquire(
            connection, name, (NameFlags)request.Command.Flags, NameRules.Kdbus, out bool isQueued);
        if (isQueued)
            request.Command.As<CommandHeader>().ReturnFlags = (ulong)NameFlags.InQueue;
        return refusal;
    }

    public static Refusal ReleaseName(Connection connection, Request request) =>
        connection.Bus.Names.Release(connection, request.Command.Get(ItemType.Name).Text);

    public static Refusal AddMatch(Connection connection, Request request)
    {
        StructCopy command = request.Command;
        Refusal refusal = Match.Create(connection, command.As<MatchCommand>().Cookie, command.Items, out Match? match);
        return match is null ? refusal : connection.Matches.Add(match, replace: (MatchFlags)command.Flags == MatchFlags.Replace);
    }

    public static Refusal RemoveMatch(Connection connection, Request request) =>
        connection.Matches.Remove(request.Command.As<MatchCommand>().Cookie);
}

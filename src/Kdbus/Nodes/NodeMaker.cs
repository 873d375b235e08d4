using Kdbus.Transport;

namespace Kdbus.Nodes;

/// <summary>Makes buses and endpoints, each of which lasts as long as the handle that made it.</summary>
internal static class NodeMaker
{
    /// <summary>Returns the full name of a node, which starts with the ID of the user who makes it.</summary>
    public static string FullName(string name)
    {
        ArgumentException.ThrowIfNullOrEmpty(name);
        return $"{CurrentProcess.EffectiveUserId}-{name}";
    }

    public static Channel Make(string parentPath, Command command, ItemBuffer buffer, string action)
    {
        Channel channel = ChannelFactory.Open(parentPath, spin: false);
        try
        {
            Blocking.Result(channel.Commands.RequireAsync(command, buffer, action, blocking: true));

            // Others may be using the node, so keep it alive even if the program drops its reference.
            channel.Hold();
            return channel;
        }
        catch
        {
            channel.Dispose();
            throw;
        }
    }
}
